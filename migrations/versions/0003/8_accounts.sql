-- Until now a strategy had one account, and the table of that name held its statements.
ALTER TABLE accounts RENAME TO statements;

-- The accounts at a broker that follow each strategy's targets.
CREATE TABLE accounts (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id.
    name text NOT NULL UNIQUE CHECK (name <> ''), -- The permanent name.
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy that it follows.
    is_own boolean NOT NULL DEFAULT false, -- Whether it is the strategy's own, from which each month starts.
    rules jsonb NOT NULL DEFAULT '{}', -- How its statements are read and its orders are made.
    is_closed boolean NOT NULL DEFAULT false -- A closed account takes no statements or orders.
        CHECK (NOT (is_own AND is_closed))
);
CREATE UNIQUE INDEX ON accounts (strategy_id) WHERE is_own;
CREATE TRIGGER permanent BEFORE UPDATE OF id, name, strategy_id, is_own OR DELETE OR TRUNCATE ON accounts
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

CREATE FUNCTION open_own_account() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO accounts (name, strategy_id, is_own) VALUES (NEW.name, NEW.id, true);
    RETURN NULL;
END $$;
CREATE TRIGGER own_account AFTER INSERT ON strategies
    FOR EACH ROW EXECUTE FUNCTION open_own_account();

-- These accounts take their strategies' ids, so that no recorded row has to change.
INSERT INTO accounts (id, name, strategy_id, is_own) OVERRIDING SYSTEM VALUE
SELECT id, name, id, true FROM strategies;
SELECT setval(pg_get_serial_sequence('accounts', 'id'), max(id)) FROM accounts;

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['statements', 'holdings', 'cash_balances'] LOOP
        EXECUTE format($sql$
            ALTER TABLE %1$I DROP CONSTRAINT %2$I;
            ALTER TABLE %1$I RENAME strategy_id TO account_id;
            ALTER TABLE %1$I ADD FOREIGN KEY (account_id) REFERENCES accounts;
            COMMENT ON COLUMN %1$I.account_id IS 'The account.';
        $sql$, name, replace(name, 'statements', 'accounts') || '_strategy_id_fkey');
    END LOOP;
END $$;
COMMENT ON TABLE statements IS 'The days on which each account was recorded.';

-- Each list of orders that was saved as sent.
CREATE TABLE order_lists (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id.
    account_id integer NOT NULL REFERENCES accounts, -- The account.
    portfolio_id bigint NOT NULL REFERENCES portfolios, -- The targets that it trades towards.
    day date NOT NULL, -- The day of its quantities and prices.
    data_version integer NOT NULL REFERENCES imports, -- The last import or statement that it saw.
    currency text NOT NULL, -- The account's; empty if it has only one, which was not named.
    saved_by text NOT NULL, -- Who saved it, as user@host:pid.
    saved_at timestamptz NOT NULL DEFAULT now() -- When it was saved.
);
CREATE INDEX ON order_lists (account_id, id);

-- The orders of those lists.
CREATE TABLE orders (
    list_id bigint NOT NULL REFERENCES order_lists, -- The list.
    symbol text NOT NULL, -- The ticker on the list's day.
    security_id integer REFERENCES securities, -- The security; NULL if it has no market data.
    side text NOT NULL CHECK (side IN ('buy', 'sell')), -- buy or sell.
    quantity numeric NOT NULL CHECK (quantity > 0), -- Shares.
    price numeric NOT NULL CHECK (price > 0), -- The reference price, in the security's currency.
    currency text NOT NULL, -- That currency; empty if it is not known.
    value numeric NOT NULL, -- In the account's currency.
    fee numeric NOT NULL, -- The expected fee, in the account's currency.
    PRIMARY KEY (list_id, symbol)
);

-- The lists that were cancelled.
CREATE TABLE order_cancellations (
    list_id bigint PRIMARY KEY REFERENCES order_lists, -- The list.
    cancelled_by text NOT NULL, -- Who cancelled it, as user@host:pid.
    cancelled_at timestamptz NOT NULL DEFAULT now() -- When it was cancelled.
);
CALL make_permanent('order_lists');
CALL make_permanent('orders');
CALL make_permanent('order_cancellations');

ALTER TABLE statements
    ADD number text, -- The account number that the statement showed, if any.
    ADD since date CHECK (since < day), -- The day of the record that it was reconciled with, if any.
    ADD deposit numeric, -- Net cash paid in since then; NULL if an earlier release recorded it.
    ADD deposited_on date CHECK (deposited_on <= day), -- The day of that deposit, if it was given.
    ADD in_kind numeric, -- The net worth of the positions that have come to be counted since then.
    ADD unexplained numeric, -- A large change of value that nothing explains; NULL if there is none.
    ADD settles bigint REFERENCES order_lists -- It shows the outcome of the account's lists up to this one.
;
CREATE TRIGGER permanent_reconciliation
    BEFORE UPDATE OF number, since, deposit, deposited_on, in_kind, unexplained, settles ON statements
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- The lists that are neither cancelled nor followed by a statement. Undoing that statement brings one back.
CREATE VIEW outstanding_lists AS
SELECT
    l.id, -- The list.
    l.account_id -- The account.
FROM order_lists l
WHERE NOT EXISTS (SELECT FROM order_cancellations WHERE list_id = l.id)
    AND NOT EXISTS (
        SELECT FROM statements WHERE account_id = l.account_id AND settles >= l.id AND retired_in IS NULL);

CREATE FUNCTION refuse_second_list() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM accounts WHERE id = NEW.account_id FOR NO KEY UPDATE; -- so that writers take turns
    IF EXISTS (SELECT FROM outstanding_lists WHERE account_id = NEW.account_id) THEN
        RAISE integrity_constraint_violation
            USING MESSAGE = 'the account has orders outstanding',
                  HINT = 'Record a later statement, or use `allocator orders --cancel`.';
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER one_at_a_time BEFORE INSERT ON order_lists
    FOR EACH ROW EXECUTE FUNCTION refuse_second_list();

-- What each account really held, as recorded.
CREATE OR REPLACE VIEW holding_history AS
SELECT
    s.name AS strategy,
    r.day AS as_of,
    h.symbol,
    h.quantity,
    h.price, -- The price at which it was recorded, in the account's currency; NULL if kept aside.
    h.quantity * h.price / (r.cash + sum(h.quantity * h.price) OVER (PARTITION BY s.name, a.name, r.day)) AS weight,
    h.price IS NULL AS kept_aside,
    r.cash, -- The whole account's cash, in the account's currency.
    r.added_in AS data_version,
    heir(h.security_id, r.day, r.seen_version) AS security_id,
    r.currency AS base_currency, -- The account's currency; NULL if it has only one, which was not named.
    h.currency, -- The security's currency; NULL if it is kept aside, or base_currency is NULL.
    coalesce(h.local_price, h.price) AS local_price, -- The price in the security's currency.
    (
        SELECT jsonb_object_agg(c.currency, c.amount) FROM cash_balances c
        WHERE (c.account_id, c.day) = (r.account_id, r.day) AND c.retired_in IS NULL
    ) AS cash_by_currency, -- The whole account's cash in each currency; NULL if it has none, or base_currency is NULL.
    a.name AS account -- The account. A strategy's own has the strategy's name.
FROM statements r
JOIN accounts a ON a.id = r.account_id
JOIN strategies s ON s.id = a.strategy_id
JOIN holdings h ON (h.account_id, h.day) = (r.account_id, r.day) AND h.retired_in IS NULL
WHERE r.retired_in IS NULL;

-- What each account was worth at each record, and what it had earned since the record before.
CREATE VIEW account_history AS
WITH valued AS (
    SELECT a.name AS account, s.name AS strategy, a.strategy_id, r.*, r.cash + (
        SELECT coalesce(sum(h.quantity * h.price), 0) FROM holdings h
        WHERE (h.account_id, h.day) = (r.account_id, r.day) AND h.retired_in IS NULL) AS value
    FROM statements r
    JOIN accounts a ON a.id = r.account_id
    JOIN strategies s ON s.id = a.strategy_id
    WHERE r.retired_in IS NULL
), paired AS (
    SELECT *, lag(day) OVER own AS day_before, lag(value) OVER own AS value_before
    FROM valued WINDOW own AS (PARTITION BY strategy, account ORDER BY day)
), invested AS (
    -- The denominator of modified Dietz. If the record before has been undone, or another put in
    -- between, the deposits since are known only if there were none.
    SELECT *, value_before + in_kind / 2
        + deposit * coalesce((day - deposited_on)::numeric / (day - day_before), 0.5) AS capital,
        since = day_before OR since IS NOT NULL AND NOT EXISTS (
            SELECT FROM statements x
            WHERE x.account_id = p.account_id AND x.day > least(p.since, p.day_before)
                AND x.day <= p.day AND x.deposit + x.in_kind <> 0) AS is_known
    FROM paired p
)
SELECT
    account, -- The account.
    strategy, -- The strategy that it follows.
    day AS as_of, -- The day of the statement.
    value, -- The net asset value, without the positions that are kept aside.
    cash, -- The cash, with any cash funds.
    deposit + in_kind AS deposit, -- Net money and positions paid in since the record before; NULL if not known.
    CASE WHEN is_known AND capital > 0 THEN ((value - value_before - deposit - in_kind) / capital)::float8
        END AS account_return, -- Since the record before, net of deposits (modified Dietz); NULL if not known.
    model_return(strategy_id, day_before, day) AS model_return, -- Of the published weights over the same days.
    in_kind AS deposit_in_kind, -- The part of the deposit that is positions, leaving or entering the kept list.
    unexplained, -- A large change of value that nothing explains, and that account_return includes; else NULL.
    currency AS base_currency, -- The account's currency; NULL if it has only one, which was not named.
    added_in AS data_version -- The version that recorded it, which `allocator data undo` takes.
FROM invested;

-- The orders that were saved as sent.
CREATE VIEW order_history AS
SELECT
    a.name AS account, -- The account.
    s.name AS strategy, -- The strategy that it follows.
    p.month, -- The month of the targets.
    o.symbol, -- The ticker on the day of the order.
    o.side, -- buy or sell.
    o.quantity, -- Shares.
    o.price, -- The reference price, in the security's currency.
    l.saved_at, -- When the list was saved.
    CASE WHEN c.list_id IS NOT NULL THEN 'cancelled'
        WHEN l.id IN (SELECT id FROM outstanding_lists) THEN 'outstanding' ELSE 'reconciled'
        END AS state, -- outstanding, cancelled, or reconciled once a later statement is recorded.
    nullif(o.currency, '') AS currency, -- The security's currency, if it is known.
    o.value, -- In the account's currency.
    p.revision, -- The revision of the month's targets.
    l.saved_by, -- Who saved the list, as user@host:pid.
    c.cancelled_at, -- When the list was cancelled, if it was.
    heir(o.security_id, l.day, l.data_version) AS security_id -- The security's permanent id.
FROM orders o
JOIN order_lists l ON l.id = o.list_id
JOIN accounts a ON a.id = l.account_id
JOIN strategies s ON s.id = a.strategy_id
JOIN portfolios p ON p.id = l.portfolio_id
LEFT JOIN order_cancellations c ON c.list_id = l.id;
