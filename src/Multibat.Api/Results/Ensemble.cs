using MathNet.Numerics.Statistics;
using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>Some columns of many runs' time series, on common times.</summary>
internal sealed class Ensemble
{
    private readonly Dictionary<string, List<double[]>> curves;

    /// <summary>Takes the given runs, or all.</summary>
    public Ensemble(Results results, IReadOnlySet<int>? runs, int points, params string[] columns)
    {
        var table = results.RunTable;
        var ends = table
            .Column<int>("run_id")
            .Zip(table.Column<double>("end_time_s"))
            .Where(run => double.IsFinite(run.Second) && runs?.Contains(run.First) != false)
            .ToDictionary();
        var end = ends.Values.DefaultIfEmpty().Max();
        Times = ends.Count == 0 ? [] : [.. Enumerable.Range(1, points).Select(k => end * k / points)];
        curves = columns.ToDictionary(column => column, _ => new List<double[]>());
        var (latest, before) = (-1, new Table());
        foreach (var part in results.Parts("timeseries", ["run_id", "time_s", .. columns]))
        {
            foreach (var (id, rows) in part.Runs().Where(run => ends.ContainsKey(run.Id)))
            {
                // A long run goes on in the next group of rows.
                var own = id == latest ? Table.Concat([before, part.Slice(rows)]) : part.Slice(rows);
                foreach (var column in columns)
                {
                    if (id != latest)
                    {
                        curves[column].Add(Array.ConvertAll(Times, _ => double.NaN));
                    }

                    Interpolate(own.Column<double>("time_s"), own.Column<double>(column), curves[column][^1]);
                }

                (latest, before) = (id, own.Slice(^1..));
            }
        }
    }

    public double[] Times { get; }

    public Table Statistics(string column, double low, double high)
    {
        var sorted = Times
            .Select((_, k) => curves[column].Select(curve => curve[k]).Where(double.IsFinite).Order().ToArray())
            .ToList();
        double[] Quantile(double share) =>
            [.. sorted.Select(values => SortedArrayStatistics.QuantileCustom(values, share, QuantileDefinition.R7))];
        return new Table
        {
            ["mean"] = sorted.Select(ArrayStatistics.Mean).ToArray(),
            ["low"] = Quantile(low),
            ["median"] = Quantile(0.5),
            ["high"] = Quantile(high),
            ["runs"] = sorted.Select(values => values.Length).ToArray(),
        };
    }

    /// <summary>Sets the values at the common times that lie within the given ones.</summary>
    private void Interpolate(double[] times, double[] values, double[] found)
    {
        var next = 0;
        foreach (var (k, time) in Times.Index())
        {
            while (next < times.Length && times[next] < time * (1 - 1e-12))
            {
                next++;
            }

            found[k] =
                next == times.Length ? found[k]
                : times[next] <= time * (1 + 1e-12) ? values[next]
                : next == 0 ? found[k]
                : double.Lerp(
                    values[next - 1],
                    values[next],
                    (time - times[next - 1]) / (times[next] - times[next - 1])
                );
        }
    }
}
