// The extension module's entry point. On import it draws the hash secret and finds NumPy's sorts.
#include "arrays/hashing.hpp"
#include "bindings/bindings.hpp"

// This must follow nanobind, which includes Python.h. A build with NumPy 2 also runs on NumPy 1.
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <numpy/arrayobject.h>

namespace kernels {
namespace {

constexpr int kInterface = 4;  // must equal _INTERFACE in kernels/compiled.py

void draw_hash_secret() {
  const nb::bytes secret(nb::module_::import_("os").attr("urandom")(sizeof hash_secret));
  std::memcpy(hash_secret.data(), secret.c_str(), sizeof hash_secret);
}

// If NumPy's C API cannot be loaded, that is not an error: our own sort is used instead.
void find_numpy_sorts() {
  if (_import_array() < 0) return PyErr_Clear();
  for (const bool floats : {false, true}) {
    PyArray_Descr* const type = PyArray_DescrFromType(floats ? NPY_FLOAT64 : NPY_INT64);
    numpy_sorts[floats] = PyDataType_GetArrFuncs(type)->sort[NPY_QUICKSORT];
    Py_DECREF(type);
  }
}

}  // namespace
}  // namespace kernels

NB_MODULE(_native, module) {
  using namespace kernels;
  draw_hash_secret();
  find_numpy_sorts();
  module.attr("interface") = kInterface;
  module.def("force_sort", [](int choice) {
    require(choice >= kUntimed && choice <= kNumPys, "the choice is 0, 1 or 2");
    SortChooser::force(SortChoice(choice));
  });
  bind_arrays(module);
  bind_sketches(module);
}
