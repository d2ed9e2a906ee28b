"""Powers and trees of products, with one error budget for all their steps."""
