"""The cost model's functions, for the step. Importing this module loads Numba."""

from rck_alloc._support.jit import inner, tiny
from rck_alloc.engine.costs import model

order_cost = inner(model.order_cost)
move_to = inner(model.move_to)
expect_orders = inner(model.expect_orders)
commission = tiny(model.commission)
dearest_commission = tiny(model.dearest_commission)
affordable = inner(model.affordable)
dearest_exit = tiny(model.dearest_exit)
dearest_log_cost = inner(model.dearest_log_cost)
marginal_rate = inner(model.marginal_rate)
