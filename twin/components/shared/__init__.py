"""One posterior over the variables that components share.

Given the shared variables, components are independent, so with z their standard normal scores

    p(z | everything) ∝ p(z | limit states' sensors) · ∏ᵢ P(i's evidence, and its survival | z).

Each component states its term as a few `Factor`s (`factors`), and gets back what all the others say
(`posterior`). `member` is what a kind of component must offer, and `part` runs the exchange for an asset.
Nothing here knows how a component ages.
"""
