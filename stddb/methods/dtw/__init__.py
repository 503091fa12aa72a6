"""Exact search by dynamic time warping on posteriorgrams and other frames.

Song, Zhang, Cai, Liu and Johnson, "Query-by-example spoken term detection based on phonetic
posteriorgram".
"""
