"""The longer helpers of the features of card games."""
