# @package _global_
# For simulator=snana: stretch, colour and dust are as the library has them.
prior: {}
