"""Exact simulation of sparse dissipative networks as tensor networks, perceptron by perceptron."""

from pl_qnn.simulators._contraction._contraction_plan import ContractionPlan
