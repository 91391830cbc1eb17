"""The only code that knows the zarr layout, which docs/store.md describes."""
