"""The fault detector: are the sensors where their history and the other sensors put them?"""
