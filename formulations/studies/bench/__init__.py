"""The benchmark behind `jels bench`, which runs several solvers on the same items."""
