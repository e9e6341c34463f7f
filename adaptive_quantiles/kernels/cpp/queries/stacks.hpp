// Lookups in one non-empty stack, with the same answers as `SortedStack` in queries/stacks.py.
// Items here are as users see them, not in storage order. Ranks count from 1 at the minimum.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "algorithm/rounding.hpp"
#include "algorithm/state.hpp"

namespace kernels {

template <typename T>
class StackQueries {
 public:
  explicit StackQueries(Workspace& workspace) : workspace_(workspace) {}

  // Estimates the items at `count` ranks. Entries of `ranks` and `out` are `stride` apart.
  void items_at(const State<T>& stack, const i64* ranks, size_t count, size_t stride, T* out) {
    wanted_.clear();
    for (size_t at = 0; at < count * stride; at += stride) {
      if (ranks[at] < 1 || ranks[at] > stack.n) throw std::out_of_range("a rank is out of range");
      const i64 index = is_low(stack) ? stack.n - ranks[at] : ranks[at] - 1;
      if (index) wanted_.emplace_back(index, at);
      out[at] = to_user(stack, stack.farthest);
    }
    levels_.clear();
    size_t retained = 0;
    for (const auto& level : stack.levels) retained += levels_.emplace_back(level.items).size;
    if (retained < kItemsPerSearch * wanted_.size()) return select(stack, retained, out);
    for (const auto& [index, at] : wanted_) {
      out[at] = to_user(stack, item_at(levels_, u64(index) + 1, open_));
    }
  }

  // Estimates the ranks of `count` values. With a side of -1 or 1, it uses the lowest or highest
  // value that each item had before rounding.
  static void ranks(const State<T>& stack, const i64* values, const u8* counts_equal, size_t count,
                    int side, i64* out) {
    std::optional<Rounding<T>> rounding;
    if (side && stack.options.digits) rounding.emplace(stack.options);
    const bool low = is_low(stack);
    // Whether an item is on the far side of value i. In each level, such items come first.
    const auto is_far = [&](T stored, size_t i) {
      const T own = low ? mirrored(stored) : stored, value = load<T>(values + i);
      const T item = rounding ? rounding->unrounded_bound(own, side) : own;
      return (counts_equal[i] ? item <= value : item < value) != low;
    };
    std::fill_n(out, count, 0);
    for (size_t height = 0; height < stack.levels.size(); ++height) {
      const Sorted<T> run = stack.levels[height].items;
      const T *const first = run.items, *const stop = first + run.size, *place = first;
      // The edges of a fine histogram mostly fall in the same place as the edge before.
      for (size_t i = 0; i < count; ++i) {
        const auto is_before = [&](T stored) { return is_far(stored, i); };
        if (place != stop && is_before(*place)) {
          place = std::partition_point(place + 1, stop, is_before);
        } else if (place != first && !is_before(place[-1])) {
          place = std::partition_point(first, place - 1, is_before);
        }
        out[i] += (place - first) << height;
      }
    }
    for (size_t i = 0; i < count; ++i) {
      // The farthest item is known exactly, and counts as one item.
      const i64 weight = out[i] ? out[i] : is_far(stack.farthest, i);
      out[i] = low ? stack.n - weight : weight;
    }
  }

  // Returns the item nearest the accurate end that a compaction may have removed, and whether the
  // stack has ever compacted.
  static std::pair<T, bool> frontier(const State<T>& stack) {
    T nearest = stack.farthest;
    bool exists = false;
    for (const auto& level : stack.levels) {
      if (level.markers.empty() && level.section_length > 1) continue;
      const T ghost = level.markers.empty()
                          ? level.item(level.size() - protected_items(stack.options.k))
                          : level.markers.back().first;
      nearest = std::max(nearest, ghost), exists = true;
    }
    return {to_user(stack, nearest), exists};
  }

 private:
  // One search through the levels takes as long as selecting from this many items.
  static constexpr size_t kItemsPerSearch = 400;
  Workspace& workspace_;
  std::vector<std::pair<i64, size_t>> wanted_;  // a sorted index, and where its answer goes
  std::vector<Sorted<T>> levels_, open_;
  std::vector<i64> indices_;

  static bool is_low(const State<T>& stack) { return stack.options.tail == Tail::kLow; }
  static T to_user(const State<T>& stack, T item) { return is_low(stack) ? mirrored(item) : item; }

  void select(const State<T>& stack, size_t retained, T* out) {
    std::sort(wanted_.begin(), wanted_.end());
    if (stack.is_single_level()) {
      for (const auto& [index, at] : wanted_) out[at] = to_user(stack, levels_[0].items[index]);
      return;
    }
    i64 *const words = workspace_.block.reserve(retained), *const weights =
                                                               workspace_.run.reserve(retained);
    for (size_t height = 0, at = 0; height < levels_.size(); at += levels_[height++].size) {
      std::copy_n(as_words(levels_[height].items), levels_[height].size, words + at);
      std::fill_n(weights + at, levels_[height].size, i64(1) << height);
    }
    indices_.clear();
    for (const auto& one : wanted_) indices_.push_back(one.first);
    workspace_.weighted.select(words, weights, retained, kOrderOf<T>, indices_.data(),
                               indices_.size());
    for (size_t i = 0; i < indices_.size(); ++i) {
      out[wanted_[i].second] = to_user(stack, load<T>(&indices_[i]));
    }
  }
};

}  // namespace kernels
