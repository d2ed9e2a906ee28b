"""Arguments and inputs in, results out. The public names are those that `gpuconv` exports."""
