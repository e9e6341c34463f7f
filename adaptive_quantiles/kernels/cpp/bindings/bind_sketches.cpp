// Bindings of the kernels over whole sketches, which flat/compiled.py calls. Each checks its
// arguments. flat/__init__.py describes what each one does.
#include <nanobind/ndarray.h>

#include <deque>
#include <string_view>

#include "algorithm/insertion.hpp"
#include "algorithm/shrinking.hpp"
#include "bindings/bindings.hpp"
#include "format/body.hpp"
#include "format/flat.hpp"
#include "queries/stacks.hpp"

namespace kernels {
namespace {

Options options_of(const nb::tuple& given) {
  require(given.size() == 6, "the options are six numbers");
  const auto number = [&](size_t index) { return nb::cast<u64>(given[index]); };
  const u64 k = number(0), tail = number(1), kind = number(3), digits = number(4);
  require(
      k >= 2 && k <= 1 << 20 && !(k & (k - 1)) && tail <= 2 && kind <= 3 && digits <= kMaxDigits,
      "an option is out of range");
  return {i64(k), Tail(tail), number(2), Kind(kind), int(digits), size_t(number(5))};
}

// Calls `work` with a zero of the item type, from which a generic lambda can deduce that type.
template <typename Work>
void with_item_type(const Options& options, Work work) {
  options.kind == Kind::kFloat || options.kind == Kind::kUndecided ? work(0.0) : work(i64(0));
}

std::string_view header_bytes_of(const nb::bytes& header_bytes) {
  require(header_bytes.size() >= kCoinsEnd, "the header is too short");
  return {header_bytes.c_str(), header_bytes.size()};
}

nb::object to_array(Output& out) {
  const size_t size = out.size();
  u8* const data = out.release();
  const nb::capsule owner(data, [](void* bytes) noexcept { std::free(bytes); });
  return nb::ndarray<nb::numpy, u8, nb::ndim<1>>(data, {size}, owner).cast();
}

// Merges the other states into the first one, inserts the items, and returns the result.
template <typename T>
State<T> combined(std::vector<State<T>>& states, const Options& options, const i64* items,
                  const i64* weights, size_t count, Workspace& workspace) {
  State<T> state = states.empty() ? State<T>::single_level(options) : std::move(states[0]);
  std::vector<const State<T>*> others;
  for (size_t i = 1; i < states.size(); ++i) others.push_back(&states[i]);
  state.merge(std::move(others), workspace);
  insert(state, reinterpret_cast<const T*>(items), weights, count, workspace);
  return state;
}

template <typename T>
void read_all(const i64* words, size_t count, const Options& options, std::vector<State<T>>& into) {
  for (FlatReader<T> reader(words, count, options); reader.has_next();)
    into.push_back(reader.next());
}

// The arrays of `Groups` in flat/layout.py, and the array for the result's offsets.
class GroupsBuffer {
 public:
  const Options options;

  GroupsBuffer(const nb::tuple& given, Array words, Array word_offsets, Array items, Array offsets,
               Array weights, Array offsets_out)
      : options(options_of(given)),
        states_(words, word_offsets),
        values_(items, offsets),
        weights_(weights, values_.items.size()),
        ends_(offsets_out) {
    require(states_.offsets.size() == ends_.size() && values_.offsets.size() == ends_.size(),
            "the offsets differ in size");
  }

  size_t work() const { return states_.items.size() / 4 + values_.items.size() + ends_.size(); }

  // Calls `write` with each group's combined state. For a group of only a few unweighted items, it
  // calls `write_single_level` with those, sorted. Both append to `out`. The result's offsets are
  // in units of `unit` bytes.
  template <typename T, typename Write, typename WriteSingleLevel>
  void for_each(Output& out, size_t unit, Write write, WriteSingleLevel write_single_level) const {
    const Runs states = states_.checked(), values = values_.checked();
    WorkspaceFor memory(std::max(longest_of(states), std::min(longest_of(values), kBlock)));
    Workspace& workspace = *memory;
    std::vector<State<T>> given;
    ends_[0] = 0;
    for (size_t group = 0; group < states.count; ++group) {
      const size_t count = values.size(group);
      const i64* const weights = weights_.from(values.offsets[group]);
      if (states.size(group) || (count && (weights || i64(count) >= initial_capacity(options.k)))) {
        given.clear();
        read_all(states.begin(group), states.size(group), options, given);
        write(combined(given, options, values.begin(group), weights, count, workspace));
      } else if (count) {
        T* const ordered = Workspace::reserve<T>(workspace.block, count);
        workspace.sorter.sort(values.begin(group), count, kOrderOf<T>, as_words(ordered));
        write_single_level(ordered, count);
      }
      ends_[group + 1] = i64(out.size() / unit);
    }
  }

 private:
  RunsBuffer states_, values_;
  WeightsBuffer weights_;
  Buffer<i64> ends_;
};

nb::object combine(const nb::tuple& options, Array words, Array word_offsets, Array items,
                   Array offsets, Array weights, Array offsets_out) {
  const GroupsBuffer groups(options, words, word_offsets, items, offsets, weights, offsets_out);
  Output out;
  with_item_type(groups.options, [&](auto zero) {
    using T = decltype(zero);
    const ReleaseGil release_gil(groups.work());
    groups.for_each<T>(
        out, 8, [&](const State<T>& state) { flatten(state, out); },
        [&](T* ordered, size_t count) {
          round_in_place(ordered, count, groups.options);
          flatten(State<T>::single_level(groups.options, Sorted<T>{ordered, count}), out);
        });
  });
  return to_array(out);
}

nb::object encode(const nb::tuple& options, Array words, Array word_offsets, Array items,
                  Array offsets, Array weights, const nb::bytes& header_bytes, Array offsets_out) {
  const GroupsBuffer groups(options, words, word_offsets, items, offsets, weights, offsets_out);
  Output out;
  with_item_type(groups.options, [&](auto zero) {
    using T = decltype(zero);
    Encoder<T> encoder(header_bytes_of(header_bytes), out);
    const ReleaseGil release_gil(groups.work());
    groups.for_each<T>(
        out, 1, [&](const State<T>& state) { encoder.encode(state); },
        [&](T* ordered, size_t count) {
          round_in_place(ordered, count, groups.options);
          encoder.encode_single_level({ordered, count}, groups.options, groups.options.seed);
        });
  });
  return to_array(out);
}

nb::object combine_one(const nb::tuple& given, const nb::list& flat_states, Array given_items,
                       Array given_weights) {
  const Options options = options_of(given);
  const Buffer<const i64> items(given_items);
  const WeightsBuffer weights(given_weights, items.size());
  std::deque<Buffer<const i64>> buffers;
  size_t words = 0;
  for (nb::handle state : flat_states) words += buffers.emplace_back(state).size();
  Output out;
  with_item_type(options, [&](auto zero) {
    const ReleaseGil release_gil(words / 4 + items.size());
    std::vector<State<decltype(zero)>> states;
    for (const auto& buffer : buffers) read_all(buffer.data(), buffer.size(), options, states);
    WorkspaceFor memory(std::max(words, std::min(items.size(), kBlock)));
    flatten(combined(states, options, items.data(), weights.from(0), items.size(), *memory), out);
  });
  return to_array(out);
}

nb::object shrink(const nb::tuple& given, Array words, Array offsets, const nb::tuple& given_target,
                  Array offsets_out) {
  const Options options = options_of(given), target = options_of(given_target);
  require(target.digits || !options.digits, "rounding cannot be undone");
  const RunsBuffer buffer(words, offsets);
  const Buffer<i64> ends(offsets_out);
  require(ends.size() == buffer.offsets.size(), "the offsets differ in size");
  Output out;
  with_item_type(options, [&](auto zero) {
    using T = decltype(zero);
    const ReleaseGil release_gil(buffer.items.size() / 2);
    const Runs runs = buffer.checked();
    WorkspaceFor memory(longest_of(runs));
    ends[0] = 0;
    for (size_t group = 0; group < runs.count; ++group) {
      if (runs.size(group)) {
        State<T> state = FlatReader<T>(runs.begin(group), runs.size(group), options).next();
        shrink_state(state, target.k, target.digits, *memory);
        flatten(state, out);
      }
      ends[group + 1] = i64(out.size() / 8);
    }
  });
  return to_array(out);
}

// Returns how many sketches were read, and their words and items.
nb::tuple decode(const nb::tuple& given, const nb::bytes& given_header, Array given_data,
                 Array given_starts, Array given_stops, Array rows_out, Array word_offsets_out,
                 Array item_offsets_out) {
  const Options options = options_of(given);
  const std::string_view header_bytes = header_bytes_of(given_header);
  const Buffer<const u8> data(given_data);
  const Buffer<const u64> starts(given_starts), stops(given_stops);
  const Buffer<i64> rows(rows_out), word_ends(word_offsets_out), item_ends(item_offsets_out);
  require(stops.size() == starts.size() &&
              std::min({rows.size(), word_ends.size(), item_ends.size()}) > starts.size(),
          "the arrays differ in size");
  Output words, items;
  size_t count = 0;
  with_item_type(options, [&](auto zero) {
    using T = decltype(zero);
    const ReleaseGil release_gil(data.size() / 8);
    word_ends[0] = item_ends[0] = 0;
    for (size_t row = 0; row < starts.size(); ++row) {
      require(starts[row] <= stops[row] && stops[row] <= data.size(), "a run is out of range");
      const u8* const blob = data.data() + starts[row];
      const size_t length = stops[row] - starts[row];
      if (!has_header(blob, length, header_bytes)) continue;
      Options own = options;
      own.seed = load<u64>(blob + kCoinsAt);
      Decoder<T> decoder(blob + header_bytes.size(), length - header_bytes.size() - kChecksumBytes,
                         own);
      if (blob[kLevelsAt] == 1 && own.seed == options.seed) {
        const size_t size = decoder.single_level_count();
        decoder.read_single_level(size, reinterpret_cast<T*>(items.reserve(8 * size)));
        items.advance(8 * size);
      } else if (const State<T> state = decoder.decode(blob[kLevelsAt]); state.n) {
        flatten(state, words);
      }
      rows[count++] = i64(row);
      word_ends[count] = i64(words.size() / 8), item_ends[count] = i64(items.size() / 8);
    }
  });
  const nb::object word_array = to_array(words);
  return nb::make_tuple(count, word_array, to_array(items));
}

nb::object decode_body(const nb::tuple& given, size_t levels, Array given_blob, size_t start) {
  const Options options = options_of(given);
  const Buffer<const u8> blob(given_blob);
  require(start <= blob.size() && blob.size() - start >= kChecksumBytes,
          "the body is out of range");
  require(levels >= 1 && levels <= kMaxLevels, "a sketch has 1 to 63 levels");
  Output out;
  with_item_type(options, [&](auto zero) {
    const ReleaseGil release_gil(blob.size() / 16);
    const size_t length = blob.size() - start - kChecksumBytes;
    flatten(Decoder<decltype(zero)>(blob.data() + start, length, options).decode(levels), out);
  });
  return to_array(out);
}

// A column of non-empty flat sketches, from each of which one stack is queried.
class StacksBuffer {
 public:
  const Options options;

  StacksBuffer(const nb::tuple& given, Array words, Array offsets, bool is_mirror)
      : options(options_of(given)), buffer_(words, offsets), is_mirror_(is_mirror) {
    require(buffer_.offsets.size() > 0, "there are no offsets");
    require(!is_mirror || options.tail == Tail::kBoth, "only both tails have a mirror");
  }

  size_t count() const { return buffer_.offsets.size() - 1; }

  // Calls `ask(queries, stack, row)` for each sketch.
  template <typename Ask>
  void for_each(Ask ask) const {
    with_item_type(options, [&](auto zero) {
      using T = decltype(zero);
      const ReleaseGil release_gil(buffer_.items.size() / 8);
      const Runs runs = buffer_.checked();
      WorkspaceFor memory(longest_of(runs));
      StackQueries<T> queries(*memory);
      for (size_t i = 0; i < runs.count; ++i) {
        const State<T> stack =
            FlatReader<T>(runs.begin(i), runs.size(i), options).one_stack(is_mirror_);
        require(stack.n, "an empty sketch has no answers");
        ask(queries, stack, i);
      }
    });
  }

 private:
  RunsBuffer buffer_;
  bool is_mirror_;
};

// The ranks and the result are matrices with one column for each sketch.
void items_at(const nb::tuple& options, Array words, Array offsets, bool is_mirror,
              Array given_ranks, Array result) {
  const StacksBuffer stacks(options, words, offsets, is_mirror);
  const Buffer<const i64> ranks(given_ranks);
  const Buffer<i64> out(result);
  const size_t columns = stacks.count(), rows = columns ? ranks.size() / columns : 0;
  require(out.size() == ranks.size() && rows * columns == out.size(), "the arrays differ in size");
  if (!rows) return;
  stacks.for_each([&](auto& queries, const auto& stack, size_t i) {
    auto* const items = reinterpret_cast<decltype(stack.farthest)*>(&out[i]);
    queries.items_at(stack, &ranks[i], rows, columns, items);
  });
}

// The result has a row for each sketch. So do the points, or they are one row that all share.
void ranks(const nb::tuple& options, Array words, Array offsets, bool is_mirror, Array given_points,
           Array given_equals, int side, Array result) {
  const StacksBuffer stacks(options, words, offsets, is_mirror);
  const Buffer<const i64> points(given_points);
  const Buffer<const u8> counts_equal(given_equals);
  const Buffer<i64> out(result);
  const size_t width = stacks.count() ? out.size() / stacks.count() : 0;
  const bool is_shared = points.size() == width;
  require(counts_equal.size() == points.size() && (is_shared || points.size() == out.size()) &&
              width * stacks.count() == out.size(),
          "the arrays differ in size");
  require(side >= -1 && side <= 1, "a side is -1, 0 or 1");
  stacks.for_each([&](auto& queries, const auto& stack, size_t i) {
    const size_t first = is_shared ? 0 : i * width;
    queries.ranks(stack, points.data() + first, counts_equal.data() + first, width, side,
                  out.data() + i * width);
  });
}

void frontiers(const nb::tuple& options, Array words, Array offsets, bool is_mirror,
               Array items_out, Array exist_out) {
  const StacksBuffer stacks(options, words, offsets, is_mirror);
  const Buffer<i64> items(items_out);
  const Buffer<u8> exist(exist_out);
  require(items.size() == stacks.count() && exist.size() == stacks.count(),
          "the arrays differ in size");
  stacks.for_each([&](auto& queries, const auto& stack, size_t i) {
    const auto [item, exists] = queries.frontier(stack);
    store(&items[i], item);
    exist[i] = exists;
  });
}

}  // namespace

void bind_sketches(nb::module_& module) {
  const nb::arg any;
  const auto optional = nb::arg().none();
  module.def("combine", &combine, any, any, any, any, any, optional, any);
  module.def("encode", &encode, any, any, any, any, any, optional, any, any);
  module.def("combine_one", &combine_one, any, any, any, optional);
  module.def("shrink", &shrink);
  module.def("decode", &decode);
  module.def("decode_body", &decode_body);
  module.def("items_at", &items_at);
  module.def("ranks", &ranks);
  module.def("frontiers", &frontiers);
}

}  // namespace kernels
