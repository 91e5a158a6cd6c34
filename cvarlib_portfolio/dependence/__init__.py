"""What is assumed of the risks' dependence, from the user's words to the proofs."""
