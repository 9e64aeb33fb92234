using Multibat.Api.Text;

namespace Multibat.Api.Cyclers;

/// <summary>A protocol step that follows a log, and in words what was chosen for it.</summary>
internal sealed record FollowedLog(ProtocolStep Step, string Note)
{
    /// <summary>
    /// A current, or a jump in it, is evidence of the sign only above this share of the largest current.
    /// </summary>
    private const double Substantial = 0.1;

    /// <summary>
    /// Signed pieces of evidence settle the sign if their sum exceeds this share of the sum of their magnitudes.
    /// </summary>
    private const double Agreement = 0.6;

    /// <summary>The least change of the voltage that is evidence, in V.</summary>
    private const double LeastVolts = 1e-3;

    /// <summary>Two rows closer than this, in s, have the same time.</summary>
    private const double ShortestRow = 1e-6;

    /// <summary><paramref name="discharge"/> is the sign of a discharge in the file, if the step states it.</summary>
    public static FollowedLog Of(CyclerLog log, bool infersSigns, int? discharge = null)
    {
        var column = log.Load ?? throw log.Lacks("current");

        // Arbin's and Maccor's logs may give no unit for the current, which is then in amperes.
        var unit =
            LogColumns.UnitOf(column) is var own && own.Length == 0 && LogColumns.IsTotalTime(log.Time) ? "A" : own;
        if (ProtocolText.demandUnit(unit)?.Value is not { } demand || demand.Invoke(1).IsOhms)
        {
            throw new InputException(
                $"{log.Path}: the current has no known unit. Head its column as in \"current [A]\"; "
                    + "it may be in A, mA, A/m2, mA/cm2, C, W, kW or W/m2."
            );
        }

        var values = log.Numbers(column);
        var isFixed = !infersSigns && log.IsOfFirstEdition;
        var (signs, reason) =
            discharge is { } stated ? (All(stated, values), $"{Word(stated)} values discharge, as the step says")
            : isFixed ? (All(1, values), AsInFirstEdition(log, values))
            : Settle(log, values);

        // Two rows with one time mark a jump, and the later one holds from there.
        var times = isFixed ? log.Seconds : log.Starts();
        var points = Enumerable
            .Range(0, times.Length)
            .Where(row => row + 1 == times.Length || times[row + 1] - times[row] >= ShortestRow)
            .Select(row => Tuple.Create(times[row], demand.Invoke(signs[row] * values[row])));
        return new(
            Protocol.follow(points),
            $"{Path.GetFileName(log.Path)}: the time is \"{log.Time.Heading}\" and the load \"{column.Heading}\""
                + $"{(own.Length == 0 ? ", taken in A" : "")}; {reason}."
        );
    }

    private static int[] All(int sign, double[] values) => Array.ConvertAll(values, _ => sign);

    private static string Word(int sign) => sign > 0 ? "positive" : "negative";

    /// <summary>Each row's factor that makes a discharge positive, and why.</summary>
    private static (int[] Signs, string Reason) Settle(CyclerLog log, double[] values)
    {
        if (log.Modes is var (column, modes))
        {
            var sign = Verdict(values.Zip(modes, (value, mode) => value * mode), 0);
            var least = Substantial * values.Max(Math.Abs);
            if (
                values.All(value => value > -least) && values.Zip(modes).Any(row => row.First > least && row.Second > 0)
            )
            {
                return (
                    [.. modes.Select(mode => mode < 0 ? -1 : 1)],
                    $"\"{column.Heading}\" gives each row's direction"
                );
            }

            if (sign != 0)
            {
                return (All(sign, values), $"{Word(sign)} values discharge, as \"{column.Heading}\" shows");
            }
        }

        if (log.Voltage is not { } voltage || values.All(value => value == 0))
        {
            return (All(1, values), "positive values discharge, as no voltage or step type says otherwise");
        }

        return ByVoltage(values, log.Volts(voltage)) is var found and not 0
            ? (All(found, values), $"{Word(found)} values discharge, as \"{voltage.Heading}\" shows")
            : throw new InputException(
                $"{log.Path}: its voltage does not show which sign of the current is a discharge. Say so with the key "
                    + $"discharge, as in {log.Example("discharge", "negative")}."
            );
    }

    private static string AsInFirstEdition(CyclerLog log, double[] values)
    {
        var plain = "positive values discharge";
        try
        {
            return Settle(log, values).Signs.Zip(values).Any(row => row.First < 0 && row.Second != 0)
                ? $"{plain}, as in edition 1, but the file shows the opposite. Set edition = 2, or write the step as "
                    + log.Example("discharge", "negative")
                : plain;
        }
        catch (InputException)
        {
            return plain;
        }
    }

    /// <summary>
    /// The sign of a discharge, or 0 if the voltage does not show it. A discharge lowers the voltage: at once where the
    /// current jumps, and else over time.
    /// </summary>
    private static int ByVoltage(double[] values, double[] volts)
    {
        var rows = Enumerable.Range(1, values.Length - 1).ToList();
        var largest = values.Max(Math.Abs);
        double Fall(int row) => volts[row - 1] - volts[row];
        var jumps = rows.Where(row => Math.Abs(values[row] - values[row - 1]) > Substantial * largest)
            .Select(row => Fall(row) * (values[row] - values[row - 1]) / largest)
            .ToList();
        var drift = rows.Sum(row => Fall(row) * values[row] / largest);
        return jumps.Sum(Math.Abs) > LeastVolts ? Verdict(jumps, LeastVolts) : Verdict([drift], LeastVolts);
    }

    private static int Verdict(IEnumerable<double> evidence, double least) =>
        evidence.Sum() is var sum && Math.Abs(sum) > Math.Max(least, Agreement * evidence.Sum(Math.Abs))
            ? Math.Sign(sum)
            : 0;
}
