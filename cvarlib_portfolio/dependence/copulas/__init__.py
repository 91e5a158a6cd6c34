"""Every kind of copula that an assumption can name, and which lies below which."""
