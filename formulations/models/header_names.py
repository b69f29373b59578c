"""The names that buyers' sheets use for common parameters, for `Parameter.known_as`.

Units, years and words like `average` need no entry: `Avg monthly usage` is found by `usage`.
"""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


DEMAND = _names(
    "usage, consumption, forecast, requirement, demand rate, usage rate, sales volume, "
    "sales units, unit sales, sales qty, sales quantity, units sold, qty sold, quantity sold, "
    "products sold, units used, qty used, quantity used, annual volume, annual qty, "
    "annual quantity, annual units, total annual demand, total annual usage, eau, "
    "daily sales, weekly sales, monthly sales"
)
ORDERING_COST = _names(
    "order cost, cost per order, po cost, cost per po, purchase order cost, reorder cost, "
    "cost to order, cost of ordering, order fee, fixed order cost, fixed ordering cost, "
    "order processing cost, order placement cost"
)
CARRYING_RATE = _names(
    "holding rate, carrying rate, holding cost rate, carrying cost rate, holding %, carrying %, "
    "holding cost %, carrying cost %, carrying charge"
)
HOLDING_COST_IN_MONEY = _names(
    "holding cost, carrying cost, storage cost, holding, carrying, carry cost, "
    "inventory holding cost, inventory carrying cost, stock holding cost"
)
HOLDING_COST = HOLDING_COST_IN_MONEY + _names(
    "holding rate, carrying rate, holding cost rate, carrying cost rate"
)
_ANY_PRICE = _names("price, unit price")
PURCHASE_PRICE = _ANY_PRICE + _names(
    "cost, unit cost, item cost, product cost, cost price, purchase cost, purchasing cost, "
    "standard cost, std cost, unit cogs, landed cost, buy price, buying price, "
    "supplier price, vendor price"
)
SELLING_PRICE = _ANY_PRICE + _names("sell price, sale price, sales price, retail price")
SALVAGE_PRICE = _names("salvage, salvage value, scrap price, scrap value")
CREDIT_PERIOD = _names(
    "terms, payment terms, payment term, pay terms, credit terms, supplier terms, vendor terms, "
    "terms of payment, payment period, credit days, payment days, net days, days to pay"
)
CUSTOMER_CREDIT_PERIOD = _names(
    "customer terms, customer payment terms, customer credit, customer credit terms, dso"
)
INTEREST_CHARGED = _names("borrowing rate, cost of capital, financing rate, interest paid, wacc")
INTEREST_EARNED = _names("deposit rate, earning rate, return on cash")
DEFECT_RATE = _names(
    "defect rate, defective rate, reject rate, rejection rate, scrap rate, fraction defective, "
    "defect %, defective %, reject %, scrap %"
)
SCREENING_COST = _names("inspection cost, cost of inspection")
SCREENING_RATE = _names("inspection speed, screening speed, inspection capacity")
PRODUCTION_RATE = _names("production capacity, output rate, manufacturing rate")
PRODUCTION_COST = _names("manufacturing cost, cost to make")
SETUP_COST = _names("set up cost, cost per setup, changeover cost")
TRANSPORT_COST = _names("cost per shipment, cost per delivery, delivery fee, shipment cost")
VENDOR_HOLDING_COST = _names("supplier holding cost, vendor carrying cost, supplier carrying cost")
# Each of these two is followed by the tier's number, which a header may have anywhere.
BREAK = _names(
    "tier qty, tier quantity, tier min, tier min qty, tier from, break qty, break quantity, "
    "price break qty, price break quantity, min qty, from qty, scale qty, scale quantity"
)
TIER_PRICE = _names("tier price, tier cost, break price, break cost, unit price, scale price")
CASH_DISCOUNT = _names(
    "early payment discount, prompt payment discount, settlement discount, terms discount, skonto"
)
DISCOUNT_PERIOD = _names("discount days, cash discount days, cash discount period, skonto days")
LEAD_TIME = _names(
    "leadtime, supplier lead time, vendor lead time, delivery time, delivery days, lt, lieferzeit"
)
DEMAND_SPREAD = _names(
    "daily demand std, daily demand std dev, daily demand standard deviation, "
    "daily demand stdev, daily demand sd, daily demand sigma"
)
