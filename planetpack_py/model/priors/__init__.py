"""The priors that the user has stated, and how a maximum-likelihood fit takes them."""
