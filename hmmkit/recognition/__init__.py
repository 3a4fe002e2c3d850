"""What a user does with a model: decode, in one pass or two; align; classify; listen to a stream."""
