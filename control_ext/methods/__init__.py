"""One module for each reduction method; import their functions from `control_ext`."""
