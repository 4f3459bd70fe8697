"""`/v2`: any replica answers for the whole deployment, by asking each partition's owner."""
