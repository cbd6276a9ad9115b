-- Sparse: a bin is floor(|error| / 0.1 mm/h), and may come more than once after the first `merged` entries.
CREATE TYPE error_histogram AS (bins bigint[], counts bigint[], merged bigint);

CREATE FUNCTION add_to_histogram(pool error_histogram, bins bigint[], counts bigint[])
RETURNS error_histogram LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    -- Appending is cheap. Merging now and then keeps the memory flat over any period.
    IF cardinality(pool.bins) > 2 * pool.merged + 2000 THEN
        SELECT array_agg(bin), array_agg(pixels), count(*) INTO pool
        FROM (
            SELECT bin, sum(pixels)::bigint AS pixels
            FROM (SELECT unnest(pool.bins) AS bin, unnest(pool.counts) AS pixels) AS entries
            GROUP BY bin
        ) AS distinct_bins;
    END IF;
    RETURN ROW(pool.bins || bins, pool.counts || counts, pool.merged);
END $$;

CREATE FUNCTION histogram_precision(pool error_histogram)
RETURNS double precision LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN (
    SELECT (min(bin) + 0.5) / 10
    FROM (
        SELECT bin, sum(pixels) OVER (ORDER BY bin) AS running, sum(pixels) OVER () AS total
        FROM unnest((pool).bins, (pool).counts) AS entries (bin, pixels)
    ) AS cumulative
    WHERE running >= ceil(0.68 * total)
);

CREATE AGGREGATE pooled_precision(bins bigint[], counts bigint[]) (
    STYPE = error_histogram, INITCOND = '({},{},0)', SFUNC = add_to_histogram, FINALFUNC = histogram_precision
);
COMMENT ON AGGREGATE pooled_precision(bigint[], bigint[]) IS
    'The 68th percentile of |error| in mm/h over the histograms of tallies: the middle of its 0.1 mm/h bin.';

CREATE FUNCTION correlation_of_sums(n float8, x float8, y float8, xx float8, yy float8, xy float8)
RETURNS double precision LANGUAGE sql IMMUTABLE PARALLEL SAFE
-- Rounding leaves a constant field a trace of variance, which must not pass for a signal.
RETURN CASE WHEN n * xx - x * x > 1e-10 * n * xx AND n * yy - y * y > 1e-10 * n * yy THEN
    greatest(-1, least(1, (n * xy - x * y) / sqrt(n * xx - x * x) / sqrt(n * yy - y * y)))
END;

CREATE FUNCTION heidke_skill(n numeric, hits numeric, misses numeric, false_alarms numeric)
RETURNS double precision LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 2 * (hits * (n - hits - misses - false_alarms) - misses * false_alarms)::float8
    / nullif((hits + misses) * (n - hits - false_alarms) + (hits + false_alarms) * (n - hits - misses), 0);

CREATE FUNCTION boxes_within(bbox text)
RETURNS TABLE (west bigint, south bigint) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    edges text[] := string_to_array(btrim(coalesce(bbox, '-180,-90,180,90'), ' {}[]()'), ',');
    w numeric; s numeric; e numeric; n numeric; width numeric;
BEGIN
    IF cardinality(edges) <> 4 OR array_to_string(edges, ',') !~ '^(\s*[-+]?\d+(\.\d*)?\s*(,|$)){4}$' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('bbox %L is not west,south,east,north in degrees, like ''-100,30,-80,40''', bbox);
    END IF;
    w := edges[1]; s := edges[2]; e := edges[3]; n := edges[4];
    width := CASE WHEN e < w THEN e - w + 360 ELSE e - w END;
    IF NOT (-90 <= s AND s < n AND n <= 90 AND 0 < width AND width <= 360 AND greatest(abs(w), abs(e)) <= 360) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('bbox %L is empty or off the globe: the order is west,south,east,north', bbox);
    END IF;
    IF (mod(w, 10), mod(s, 10), mod(e, 10), mod(n, 10)) <> (0, 0, 0, 0) THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'bbox %L cuts through the 10° boxes in which statistics are kept: the boxes around it are ''%s''',
            bbox,
            CASE WHEN ceil((w + width) / 10) - floor(w / 10) >= 36
                THEN concat_ws(',', -180, floor(s / 10) * 10, 180, ceil(n / 10) * 10)
                ELSE concat_ws(',', floor(w / 10) * 10, floor(s / 10) * 10, ceil(e / 10) * 10, ceil(n / 10) * 10)
            END
        );
    END IF;
    RETURN QUERY
        SELECT mod(x + 540, 360) - 180, y
        FROM generate_series(w::bigint, (w + width)::bigint - 10, 10) AS x,
            generate_series(s::bigint, n::bigint - 10, 10) AS y;
END $$;
COMMENT ON FUNCTION boxes_within IS
    'The south-west corners of the 10° boxes that make up ''west,south,east,north''. NULL is the globe.';
