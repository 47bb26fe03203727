"""Which route a fit takes, each method's way to its subsample, and its warnings."""
