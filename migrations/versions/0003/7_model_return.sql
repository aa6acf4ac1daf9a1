CREATE FUNCTION last_weekday(through date) RETURNS date LANGUAGE sql IMMUTABLE
RETURN through - greatest(extract(isodow FROM through)::integer - 5, 0);

-- What a portfolio had earned in its month by the close of a day, before costs and in its base
-- currency. Each name stands at its last price up to then. From the month's close on, that is the
-- whole month, with the steps after any halts. `is_known` is false while prices or rates are awaited.
CREATE FUNCTION month_to_date(portfolio bigint, through date)
RETURNS TABLE (
    realized_return float8, return_if_accepted float8, missing_returns bigint, halted_names bigint,
    unreviewed_returns bigint, finished boolean, last_priced date, is_known boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT
SET plan_cache_mode = force_generic_plan ROWS 1 AS $$  -- planning takes longer than running
DECLARE
    p portfolios := (SELECT x FROM portfolios x WHERE id = portfolio);
    base text := p.settings ->> 'base_currency';
    month_before date := p.month - interval '1 month';
    month_after date := p.month + interval '1 month';
BEGIN
    /* Most months are over, in one currency, with a usable close for each name. That is far quicker. */
    RETURN QUERY
    SELECT earned, earned, 0::bigint, 0::bigint, 0::bigint, true, closed, true FROM (
        SELECT sum(w.weight::float8 * ((1 + r.total_return) - 1)) AS earned, max(r.day) AS closed
        FROM weights w LEFT JOIN LATERAL (
            SELECT day, total_return FROM returns
            WHERE security_id = w.security_id AND month = p.month AND retired_in IS NULL
                AND is_close AND status IN ('ok', 'accepted') AND day <= through
            LIMIT 1
        ) r ON true
        WHERE base IS NULL AND portfolio_id = p.id AND weight <> 0
        HAVING count(r.total_return) = count(*) AND NOT array_agg(w.security_id) && ARRAY(
            SELECT source_id FROM transfers
            UNION ALL
            SELECT security_id FROM delistings WHERE retired_in IS NULL AND day >= p.month AND day < month_after)
    ) plain;
    IF FOUND THEN
        RETURN;
    END IF;
    RETURN QUERY
    WITH held AS (
        SELECT w.*, r.day, r.status, r.is_close, r.total_return, d.day AS delisted_on, d.delisting_return,
            coalesce(through >= max(r.day) FILTER (WHERE r.is_close) OVER (), false) AS is_over
        FROM (
            SELECT weight::float8,
                CASE WHEN security_id IN (SELECT source_id FROM transfers)
                     THEN heir(security_id, p.trade_date, p.data_version) ELSE security_id END AS security_id
            FROM weights WHERE portfolio_id = p.id AND weight <> 0
        ) w
        LEFT JOIN LATERAL (
            SELECT * FROM returns WHERE security_id = w.security_id AND month = p.month AND retired_in IS NULL
            LIMIT 1  /* or the planner may read every return for each month */
        ) r ON true
        LEFT JOIN delistings d ON d.security_id = w.security_id AND d.retired_in IS NULL
            AND d.day >= p.month AND d.day < month_after
    ), names AS MATERIALIZED (
        SELECT h.security_id, weight, status, is_close, delisted_on IS NOT NULL AS is_delisted,
            CASE WHEN is_over OR day <= through THEN day ELSE quote.priced END AS last_day,
            CASE WHEN is_over OR day <= through THEN total_return
                 ELSE (1 + total_return) * quote.share - 1 END AS total_return,
            CASE WHEN delisted_on <= through OR is_over AND (delisted_on IS NOT NULL OR is_close)
                 THEN delisting_return
                 WHEN is_over THEN return_after_halt(h.security_id, p.month, 2147483647) END AS last_step,
            CASE WHEN base IS NOT NULL THEN nullif((
                SELECT currency FROM currencies WHERE security_id = h.security_id AND retired_in IS NULL
            ), base) END AS currency,
            CASE WHEN base IS NOT NULL THEN coalesce((
                SELECT r.day FROM returns r
                WHERE security_id = h.security_id AND month = month_before AND retired_in IS NULL
            ), p.month - 1) END AS first_day,
            CASE WHEN is_over OR day >= last_weekday(through) OR delisted_on <= through THEN true
                 /* A name without daily prices has no price before the month's close. */
                 ELSE through < p.trade_date OR through < last_weekday(month_after - 1) AND NOT EXISTS (
                    SELECT FROM daily_prices WHERE security_id = h.security_id
                        AND month IN (month_before, p.month) AND retired_in IS NULL)
            END AS is_current
        FROM held h
        LEFT JOIN LATERAL (
            SELECT month + number - 1 AS priced, price / adjusted[cardinality(days)] AS share
            FROM daily_prices, unnest(days, adjusted) x (number, price)
            WHERE NOT is_over AND security_id = h.security_id AND month = p.month AND retired_in IS NULL
                AND month + number - 1 <= through
            ORDER BY number DESC LIMIT 1
        ) quote ON true
    ), moves AS MATERIALIZED (  /* once for each currency, and not for each name */
        SELECT *, exchange_rate(currency, base, last_day) / exchange_rate(currency, base, first_day) AS growth
        FROM (SELECT DISTINCT currency, first_day, last_day FROM names WHERE currency IS NOT NULL) spans
    )
    SELECT
        sum(weight * ((1 + coalesce(usable, 0)) * (1 + coalesce(last_step, 0)) - 1)),
        sum(weight * ((1 + coalesce(usable, suspect, 0)) * (1 + coalesce(last_step, 0)) - 1)),
        count(*) FILTER (WHERE coalesce(usable, last_step) IS NULL OR status = 'suspect'),
        count(last_step) FILTER (WHERE NOT is_delisted),
        count(suspect),
        bool_or(is_close),
        max(last_day),
        (bool_or(is_close) OR bool_and(is_current)) AND NOT bool_or(lacks_rate)
    FROM (
        SELECT weight, status, is_close, is_delisted, last_day, is_current,
            total_return IS NOT NULL AND in_base IS NULL AS lacks_rate,
            CASE WHEN status IN ('ok', 'accepted') THEN in_base END AS usable,
            CASE WHEN status = 'suspect' THEN in_base END AS suspect,
            CASE WHEN currency IS NULL OR is_delisted OR last_step IS NULL THEN last_step ELSE (
                SELECT (1 + last_step) * coalesce(
                    exchange_rate(currency, base, resumed) / exchange_rate(currency, base, stopped), 1) - 1
                FROM halt_days(security_id, p.month, 2147483647)
            ) END AS last_step
        FROM names LEFT JOIN moves USING (currency, first_day, last_day),
        LATERAL (SELECT CASE WHEN currency IS NULL THEN total_return
                             ELSE (1 + total_return) * growth - 1 END AS in_base) converted
    ) names_in_base;
END $$;

CREATE OR REPLACE VIEW performance_details AS
SELECT
    p.strategy,
    p.month,
    earned.realized_return,
    CASE WHEN min(earned.realized_return) OVER so_far <= -1 THEN 0
         ELSE exp(sum(ln(greatest(1 + earned.realized_return, 1e-300))) OVER so_far)
    END AS wealth,
    earned.missing_returns,
    earned.halted_names,
    earned.unreviewed_returns,
    earned.return_if_accepted,
    CASE WHEN min(earned.return_if_accepted) OVER so_far <= -1 THEN 0
         ELSE exp(sum(ln(greatest(1 + earned.return_if_accepted, 1e-300))) OVER so_far)
    END AS wealth_if_accepted
FROM portfolios_in_force p, month_to_date(p.id, p.month + 31) earned
WHERE earned.finished
WINDOW so_far AS (PARTITION BY p.strategy ORDER BY p.month);

-- What a strategy's published weights earned from the close of one day to that of another, before
-- costs. NULL if a month has no portfolio, prices or rates are awaited, or no price lies in between.
CREATE FUNCTION model_return(strategy_id integer, after date, through date) RETURNS float8
LANGUAGE plpgsql STABLE STRICT SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    own integer := strategy_id;
    first_day date := date_trunc('month', (after + 1)::timestamp);
    next_month date;
    portfolio bigint;
    earned record;
    growth float8 := 1;
    is_priced boolean := last_weekday(through) <= after;
BEGIN
    WHILE first_day <= through LOOP
        next_month := first_day + interval '1 month';
        SELECT id INTO portfolio FROM portfolios_in_force p WHERE p.strategy_id = own AND month = first_day;
        IF FOUND THEN
            SELECT * INTO earned FROM month_to_date(portfolio, least(through, next_month - 1));
            growth := growth * CASE WHEN earned.is_known THEN greatest(1 + earned.realized_return, 0) END;
            is_priced := is_priced OR earned.last_priced > after;
            IF after >= first_day THEN
                growth := growth / (SELECT 1 + realized_return FROM month_to_date(portfolio, after)
                                    WHERE is_known AND realized_return > -1);
            END IF;
        ELSIF last_weekday(least(through, next_month - 1)) >= greatest(first_day, after + 1) AND (
            /* A month needs no portfolio if only a weekend or a closing holiday of it is asked for. */
            SELECT bool_and(is_close AND day <= after) FROM portfolios_in_force p
            JOIN weights w ON w.portfolio_id = p.id AND weight <> 0
            JOIN returns r ON r.security_id = w.security_id AND r.month = first_day AND retired_in IS NULL
            WHERE p.strategy_id = own AND p.month = next_month
        ) IS NOT TRUE THEN
            RETURN NULL;
        END IF;
        first_day := next_month;
    END LOOP;
    RETURN CASE WHEN is_priced AND after <= through THEN growth - 1 END;
END $$;
