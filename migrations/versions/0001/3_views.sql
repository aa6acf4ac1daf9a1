-- Internal: the portfolios that have not been withdrawn.
CREATE VIEW portfolios_in_force AS
SELECT
    p.id, -- The portfolio.
    p.strategy_id, -- The strategy's id.
    s.name AS strategy, -- The strategy's name.
    p.month::date AS month, -- The first day of the holding month.
    p.trade_date, -- The month's first trading day.
    p.data_version -- The last import that it saw.
FROM portfolios p
JOIN strategies s ON s.id = p.strategy_id
WHERE NOT EXISTS (SELECT FROM withdrawals WHERE portfolio_id = p.id);

-- Every target weight in force. A name that leaves has one last row, with weight 0.
CREATE VIEW allocation_history AS
SELECT
    p.strategy, -- The strategy.
    p.month, -- The first day of the holding month.
    p.trade_date, -- The month's first trading day.
    w.symbol, -- The ticker on the trade date.
    w.weight, -- The target, as a fraction of net asset value.
    w.drifted_weight, -- Last month's target after last month's returns.
    w.weight - w.drifted_weight AS trade, -- What to buy, or if negative to sell.
    w.security_id -- The security's permanent id.
FROM portfolios_in_force p
JOIN weights w ON w.portfolio_id = p.id;

-- The rows of allocation_history for each strategy's latest month.
CREATE VIEW current_targets AS
SELECT
    s.name AS strategy, -- The strategy.
    p.month, -- The first day of the holding month. Check it before trading.
    p.trade_date, -- The month's first trading day.
    w.symbol, -- The ticker on the trade date.
    w.weight, -- The target, as a fraction of net asset value.
    w.drifted_weight, -- Last month's target after last month's returns.
    w.weight - w.drifted_weight AS trade, -- What to buy, or if negative to sell.
    w.security_id -- The security's permanent id.
FROM strategies s
CROSS JOIN LATERAL (
    SELECT * FROM portfolios_in_force WHERE strategy_id = s.id ORDER BY month DESC LIMIT 1
) p
JOIN weights w ON w.portfolio_id = p.id;

-- One row for each month in force.
CREATE VIEW rebalance_history AS
SELECT
    f.strategy, -- The strategy.
    f.month, -- The first day of the holding month.
    f.trade_date, -- The month's first trading day.
    r.origin, -- The command: serve, rebalance, backfill or approve.
    p.turnover, -- Buys plus sells; NULL with nothing to trade from.
    p.worst_case_return::float8 AS worst_case_return, -- The least mean within the radius, per return horizon.
    p.worst_case_volatility::float8 AS worst_case_volatility, -- The greatest volatility within the radius, per return horizon.
    p.settings ->> 'model' AS model, -- The model.
    ARRAY(SELECT DISTINCT code FROM notes WHERE portfolio_id = p.id AND kind <> 'binding' ORDER BY 1) AS flags, -- The codes of its notes, binding constraints apart.
    p.revision, -- 1, and one more after each withdrawal of the month.
    p.data_version, -- The last import that it saw.
    p.settings, -- The strategy's settings at the time.
    p.software, -- The versions of the software that decided it.
    p.published_at -- When it was published.
FROM portfolios_in_force f
JOIN portfolios p USING (id)
JOIN runs r ON r.id = p.run_id;

-- The radius and floor of each DRMV month.
CREATE VIEW calibration_history AS
SELECT
    p.strategy, -- The strategy.
    p.month, -- The first day of the holding month.
    c.radius, -- The rule: corrected, published, mean or fixed.
    c.observations, -- Rows in the window.
    c.assets, -- Names in the window.
    c.rho::float8 AS rho, -- The target return, per return horizon.
    c.delta::float8 AS delta, -- The radius: a squared Wasserstein distance.
    c.alpha_bar::float8 AS alpha_bar, -- The floor on the worst-case return, before any relaxation.
    c.v0, -- The multiple of the penalty by which the floor lies below rho.
    c.lambda1 -- The multiplier of the return target in the plug-in problem.
FROM portfolios_in_force p
JOIN calibrations c ON c.portfolio_id = p.id;

-- Names in and out, with reasons.
CREATE VIEW universe_changes AS
SELECT
    p.strategy, -- The strategy.
    p.month, -- The first day of the holding month.
    w.symbol, -- The ticker on the trade date.
    w.change, -- added or removed.
    w.reason -- inception, replacement or eligible; delisted, left_index, excluded, suspect_price, missing_price or size_reduced.
FROM portfolios_in_force p
JOIN weights w ON w.portfolio_id = p.id
WHERE w.change IS NOT NULL;

-- Whatever was assumed, relaxed, retried or binding in each month.
CREATE VIEW rebalance_notes AS
SELECT
    p.strategy, -- The strategy.
    p.month, -- The first day of the holding month.
    n.kind, -- assumed, relaxed, retried, binding or warning.
    n.code, -- A stable name for the cause.
    n.message, -- The same in a sentence.
    n.requested, -- The limit asked for.
    n.applied -- The limit used.
FROM portfolios_in_force p
JOIN notes n ON n.portfolio_id = p.id;

-- The security that now has the history of one held on a day, as of a data version.
CREATE FUNCTION heir(held integer, held_on date, version integer) RETURNS integer
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    moved record;
BEGIN
    LOOP
        SELECT * INTO moved FROM transfers
        WHERE source_id = held AND added_in > version AND first_day <= held_on AND held_on < end_day
        ORDER BY id LIMIT 1;
        EXIT WHEN NOT FOUND;
        held := moved.target_id;
        version := moved.added_in;
    END LOOP;
    RETURN held;
END $$;

-- What each finished month earned before costs, by today's data.
CREATE VIEW performance_history AS
SELECT
    p.strategy, -- The strategy.
    p.month, -- The first day of the holding month.
    earned.realized_return, -- The weighted sum of the month's total returns.
    CASE WHEN min(earned.realized_return) OVER so_far <= -1 THEN 0
         ELSE exp(sum(ln(greatest(1 + earned.realized_return, 1e-300))) OVER so_far)
    END AS wealth, -- What 1 has become by the month's end; 0 from a bankruptcy on.
    earned.missing_returns -- Names counted as 0, since their return is missing, suspect or rejected.
FROM portfolios_in_force p
CROSS JOIN LATERAL (
    SELECT
        sum(w.weight::float8 * ((1 + coalesce(r.believed, 0)) * (1 + coalesce(d.delisting_return, 0)) - 1)) AS realized_return,
        count(*) FILTER (WHERE coalesce(r.believed, d.delisting_return) IS NULL OR r.status = 'suspect') AS missing_returns,
        bool_or(r.is_close) AS finished
    FROM (
        SELECT weight,
            CASE WHEN security_id IN (SELECT source_id FROM transfers)
                 THEN heir(security_id, p.trade_date, p.data_version) ELSE security_id END AS security_id
        FROM weights WHERE portfolio_id = p.id AND weight <> 0
    ) w
    LEFT JOIN (
        SELECT *, CASE WHEN status IN ('ok', 'accepted') THEN total_return END AS believed
        FROM returns WHERE retired_in IS NULL
    ) r ON r.security_id = w.security_id AND r.month = p.month
    LEFT JOIN delistings d ON d.security_id = w.security_id AND d.retired_in IS NULL
        AND d.day >= p.month AND d.day < p.month + interval '1 month'
) earned
WHERE earned.finished
WINDOW so_far AS (PARTITION BY p.strategy ORDER BY p.month);

-- Every attempt. One whose process is gone shows as interrupted at once.
CREATE VIEW run_history AS
SELECT
    r.id AS run, -- The attempt's number.
    s.name AS strategy, -- The strategy.
    r.month::date AS month, -- The month attempted.
    r.origin, -- The command: serve, rebalance, backfill or approve.
    CASE WHEN r.outcome = 'running' AND NOT EXISTS (
        SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
        WHERE d.datname = current_database() AND l.locktype = 'advisory' AND l.granted
            AND l.classid = 1634495488 AND l.objid = r.strategy_id
    ) THEN 'interrupted' ELSE r.outcome END AS outcome, -- running, published, blocked, held, failed or interrupted.
    r.reason, -- Why nothing was published.
    r.process, -- Who ran it, as user@host:pid.
    r.started_at, -- The start.
    r.finished_at -- The end, if it was seen.
FROM runs r
JOIN strategies s ON s.id = r.strategy_id;

-- The weights of withdrawn portfolios, which no other view shows.
CREATE VIEW withdrawn_allocations AS
SELECT
    s.name AS strategy, -- The strategy.
    p.month::date AS month, -- The first day of the holding month.
    p.revision, -- The revision withdrawn.
    w.symbol, -- The ticker on the trade date.
    w.weight, -- The target that was withdrawn.
    x.reason, -- Why.
    x.withdrawn_by, -- Who, as user@host:pid.
    x.withdrawn_at -- When.
FROM withdrawals x
JOIN portfolios p ON p.id = x.portfolio_id
JOIN strategies s ON s.id = p.strategy_id
JOIN weights w ON w.portfolio_id = p.id;

-- Every change to market data.
CREATE VIEW import_history AS
SELECT
    id AS data_version, -- The data version that the import made.
    kind, -- What was imported, or 'review'.
    sources, -- The names of the files.
    summary, -- What was understood, and what changed.
    warnings, -- What was assumed, or may be wrong.
    imported_at -- When the import began.
FROM imports;

-- Monthly total returns as they stand today.
CREATE VIEW return_history AS
SELECT
    coalesce((
        SELECT symbol FROM symbols WHERE security_id = r.security_id AND retired_in IS NULL
        ORDER BY first_day > r.day, abs(first_day - r.day) LIMIT 1
    ), (SELECT external_id FROM securities WHERE id = r.security_id)) AS symbol, -- The ticker at the time.
    r.month::date AS month, -- The first day of the month.
    r.total_return::float8 AS total_return, -- NULL if the month before has no close.
    r.day AS price_date, -- The day of the month's last price.
    r.is_close, -- False if that price is too early to close the month.
    r.status, -- ok, suspect, accepted or rejected.
    r.suspicion, -- Why the value was doubted.
    r.added_in AS data_version, -- The import that last changed it.
    r.security_id -- The security's permanent id.
FROM returns r
WHERE r.retired_in IS NULL;
