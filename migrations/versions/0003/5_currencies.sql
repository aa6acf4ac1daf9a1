-- What each security is priced in.
CREATE TABLE currencies (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    currency text NOT NULL CHECK (currency ~ '^[A-Z]{3}$'), -- Never a hundredth: GBP, and not GBX.
    is_assumed boolean NOT NULL -- True if it is the currency of the exchange, and no import stated it.
);
CALL make_versioned('currencies', 'security_id');

-- Securities that are stored already get the unit of their newest close, or else the currency of the
-- exchange that their suffix or their import names. Version 0 is one that no undo can take back.
WITH exchange_currencies (currency, names) AS (VALUES
    ('AED', 'AE XDFM'),
    ('ARS', 'BA XBUE'),
    ('AUD', 'AU AX XA XASX ASX'),
    ('BMD', 'XBDA'),
    ('BRL', 'BVMF BZ SA'),
    ('CAD', 'CN CT NE TO V XTSE TSX'),
    ('CHF', 'SE SW VX XSWX SIX'),
    ('CLP', 'SN XSGO'),
    ('CNY', 'SH SS SZ XSHG'),
    ('COP', 'CL XBOG'),
    ('CZK', 'PR XPRA'),
    ('DKK', 'CO DC XCSE'),
    ('EUR', 'AS ASEX AT AV BB BE BR DE DU F FH FP GA GR GY HA HE HM ID IM IR LS LU MC MI MU NA PA'
            ' RG SG SM TL VI VS XAMS XBRA XBRU XCYS XDUB XDUS XEEE XETR XEUR XFRA XHAM XHEL XLIS'
            ' XLIT XLJU XLUX XMAD XMIL XPAR XRIS XSTU XTAL XWBO XZAG'),
    ('GBP', 'AQ IL L LN LON LSE UK XC XLON'),
    ('HKD', 'HK XHKG HKEX'),
    ('HUF', 'BD HB HU XBUD'),
    ('IDR', 'IJ JK XIDX'),
    ('ILS', 'TA XTAE'),
    ('INR', 'BO IB IN NS XBOM'),
    ('ISK', 'IC XICE'),
    ('JPY', 'JP JT T XTKS JPX'),
    ('KRW', 'KQ KS XKRX'),
    ('KZT', 'AIXK'),
    ('MXN', 'MM MX XMEX'),
    ('MYR', 'KL MK XKLS'),
    ('NOK', 'NO OL XOSL'),
    ('NZD', 'NZ XNZE'),
    ('PEN', 'LM XLIM'),
    ('PHP', 'PS XPHS'),
    ('PKR', 'KA XKAR'),
    ('PLN', 'WA XWAR'),
    ('RON', 'RO XBSE'),
    ('RSD', 'XBEL'),
    ('RUB', 'ME XMOS'),
    ('SAR', 'SR XSAU'),
    ('SEK', 'ST XSTO'),
    ('SGD', 'SI SP XSES'),
    ('THB', 'BK TB XBKK'),
    ('TRY', 'IS XIST'),
    ('TWD', 'TT TW TWO XTAI'),
    ('ZAR', 'JO JSE SJ XJSE')
), by_name AS (
    SELECT currency, unnest(string_to_array(names, ' ')) AS name FROM exchange_currencies
)
INSERT INTO currencies (security_id, currency, is_assumed, added_in)
SELECT x.id,
    coalesce(
        CASE stated.unit WHEN 'GBX' THEN 'GBP' WHEN 'ZAC' THEN 'ZAR' WHEN 'ILA' THEN 'ILS'
                         WHEN 'USX' THEN 'USD' ELSE stated.unit END,
        (SELECT currency FROM by_name WHERE name = CASE
            WHEN ticker.symbol ~ '[.-]PR?\.[^.]*$' THEN NULL  /* a preferred share in New York */
            WHEN ticker.symbol ~ '\.(V|PA|PR|PS)$' AND given.calendar = 'NYSE' THEN NULL
            WHEN ticker.symbol ~ '[^0-9].*\.SS$' THEN 'ST'  /* Stockholm at Bloomberg */
            ELSE substring(ticker.symbol FROM '.[.:]([^.:]+)$') END),
        (SELECT currency FROM by_name WHERE name = given.calendar),
        'USD'),
    stated.unit IS NULL, 0
FROM securities x
LEFT JOIN LATERAL (
    SELECT symbol FROM symbols WHERE security_id = x.id AND retired_in IS NULL
    ORDER BY first_day DESC LIMIT 1
) ticker ON true
LEFT JOIN LATERAL (
    SELECT calendar FROM exchanges e JOIN symbols s USING (symbol)
    WHERE s.security_id = x.id AND s.retired_in IS NULL AND e.retired_in IS NULL
    ORDER BY s.first_day DESC LIMIT 1
) given ON true
LEFT JOIN LATERAL (
    SELECT currency AS unit FROM prices
    WHERE security_id = x.id AND retired_in IS NULL AND currency ~ '^[A-Z]{3}$' ORDER BY day DESC LIMIT 1
) stated ON true
WHERE EXISTS (SELECT FROM returns WHERE security_id = x.id AND retired_in IS NULL);

-- The currency of each security that has prices or returns, as it stands today.
CREATE VIEW currency_history AS
SELECT
    n.symbol, -- The newest ticker.
    c.currency, -- Never a hundredth: GBP, and not GBX.
    c.is_assumed, -- True if it is the currency of the exchange, and no import stated it.
    c.added_in AS data_version, -- The import that gave it; 0 for an upgrade.
    c.security_id -- The security's permanent id.
FROM currencies c
JOIN names_over_time() n ON n.security_id = c.security_id AND n.end_day = 'infinity'
WHERE c.retired_in IS NULL;

-- Exchange rates.
CREATE TABLE rates (
    pair text NOT NULL CHECK (pair ~ '^[A-Z]{6}$' AND left(pair, 3) <> right(pair, 3)), -- EURUSD is dollars for one euro.
    day date NOT NULL, -- The day of the rate.
    rate finite NOT NULL CHECK (rate > 0) -- Units of the second currency for one of the first.
);
CALL make_versioned('rates', 'pair, day');
CREATE INDEX ON rates (day) WHERE retired_in IS NULL;

-- Exchange rates as they stand today.
CREATE VIEW rate_history AS
SELECT
    pair, -- EURUSD is dollars for one euro.
    day, -- The day of the rate.
    rate::float8 AS rate, -- Units of the second currency for one of the first.
    added_in AS data_version -- The import that last changed it.
FROM rates WHERE retired_in IS NULL;

-- One unit of a currency in a base currency, by today's data; NULL if no rate is at most 7 days old.
-- A pair serves both ways. With no direct pair two are crossed, from one import if possible.
CREATE FUNCTION exchange_rate(currency text, base text, on_day date) RETURNS float8
LANGUAGE plpgsql STABLE STRICT SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    RETURN CASE WHEN currency = base THEN 1 ELSE (
        WITH legs AS (
            SELECT DISTINCT ON (one, other) one, other, price, added_in
            FROM rates, LATERAL (VALUES (left(pair, 3), right(pair, 3), rate::float8, false),
                                        (right(pair, 3), left(pair, 3), 1 / rate, true)
            ) leg (one, other, price, is_inverse)
            WHERE day BETWEEN on_day - 7 AND on_day AND retired_in IS NULL
                AND (one = currency OR other = base)
            ORDER BY one, other, day DESC, is_inverse)
        SELECT coalesce(
            (SELECT price FROM legs WHERE one = currency AND other = base),
            (SELECT a.price * b.price FROM legs a JOIN legs b ON a.other = b.one
             WHERE a.one = currency AND b.other = base
             ORDER BY a.added_in <> b.added_in, a.other COLLATE "C" LIMIT 1))
    ) END;
END $$;

-- The days between which return_after_halt runs. The second is NULL if prices never resume.
CREATE FUNCTION halt_days(held integer, halted date, version integer, OUT stopped date, OUT resumed date)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT max(day) FILTER (WHERE day < halted + interval '1 month'),
           min(day) FILTER (WHERE day >= halted + interval '1 month' AND day < halted + interval '25 months')
    FROM (SELECT day, added_in, retired_in FROM returns WHERE security_id = held
          UNION ALL SELECT day, added_in, retired_in FROM prices WHERE security_id = held) days
    WHERE added_in <= version AND (retired_in IS NULL OR retired_in > version)
$$;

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
FROM portfolios_in_force p
CROSS JOIN LATERAL (SELECT settings ->> 'base_currency' AS base FROM portfolios WHERE id = p.id OFFSET 0) s
CROSS JOIN LATERAL (
    WITH names AS MATERIALIZED (
        SELECT w.security_id, w.weight::float8 AS weight, r.status, r.is_close, r.total_return,
            d.day IS NOT NULL AS is_delisted,
            CASE WHEN d.day IS NOT NULL OR r.is_close THEN d.delisting_return
                 ELSE return_after_halt(w.security_id, p.month, 2147483647) END AS last_step,
            CASE WHEN s.base IS NOT NULL THEN nullif((
                SELECT currency FROM currencies WHERE security_id = w.security_id AND retired_in IS NULL
            ), s.base) END AS currency,
            CASE WHEN s.base IS NOT NULL THEN coalesce((
                SELECT day FROM returns WHERE security_id = w.security_id AND retired_in IS NULL
                    AND month = (p.month - interval '1 month')::date
            ), p.month - 1) END AS first_day,
            r.day AS last_day
        FROM (
            SELECT weight,
                CASE WHEN security_id IN (SELECT source_id FROM transfers)
                     THEN heir(security_id, p.trade_date, p.data_version) ELSE security_id END AS security_id
            FROM weights WHERE portfolio_id = p.id AND weight <> 0
        ) w
        LEFT JOIN LATERAL (
            SELECT * FROM returns WHERE security_id = w.security_id AND month = p.month AND retired_in IS NULL
            LIMIT 1  /* or the planner may read every return for each month */
        ) r ON true
        LEFT JOIN delistings d ON d.security_id = w.security_id AND d.retired_in IS NULL
            AND d.day >= p.month AND d.day < p.month + interval '1 month'
    ), moves AS MATERIALIZED (  /* once for each currency, and not for each name */
        SELECT *, exchange_rate(currency, s.base, last_day) / exchange_rate(currency, s.base, first_day) AS growth
        FROM (SELECT DISTINCT currency, first_day, last_day FROM names WHERE currency IS NOT NULL) spans
    )
    SELECT
        sum(weight * ((1 + coalesce(usable, 0)) * (1 + coalesce(last_step, 0)) - 1)) AS realized_return,
        sum(weight * ((1 + coalesce(usable, suspect, 0)) * (1 + coalesce(last_step, 0)) - 1)) AS return_if_accepted,
        count(*) FILTER (WHERE coalesce(usable, last_step) IS NULL OR status = 'suspect') AS missing_returns,
        count(last_step) FILTER (WHERE NOT is_delisted) AS halted_names,
        count(suspect) AS unreviewed_returns,
        bool_or(is_close) AS finished
    FROM (
        SELECT weight, status, is_close, is_delisted,
            CASE WHEN status IN ('ok', 'accepted') THEN in_base END AS usable,
            CASE WHEN status = 'suspect' THEN in_base END AS suspect,
            CASE WHEN currency IS NULL OR is_delisted OR last_step IS NULL THEN last_step ELSE (
                SELECT (1 + last_step) * coalesce(
                    exchange_rate(currency, s.base, resumed) / exchange_rate(currency, s.base, stopped), 1) - 1
                FROM halt_days(security_id, p.month, 2147483647)
            ) END AS last_step
        FROM names LEFT JOIN moves USING (currency, first_day, last_day),
        LATERAL (SELECT CASE WHEN currency IS NULL THEN total_return
                             ELSE (1 + total_return) * growth - 1 END AS in_base) converted
    ) names_in_base
) earned
WHERE earned.finished
WINDOW so_far AS (PARTITION BY p.strategy ORDER BY p.month);
