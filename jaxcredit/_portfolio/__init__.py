"""Pools, the loss recursion and models of joint default."""
