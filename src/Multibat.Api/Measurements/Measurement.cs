using Multibat.Api.Cases;
using Multibat.Api.Cyclers;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Measurements;

/// <summary>One [[measured]] table: a voltage curve, values of a run's columns, or both.</summary>
internal sealed class Measurement
{
    public const string Key = "measured";

    /// <summary>The default uncertainty of a voltage, in V.</summary>
    private const double UsualVolts = 1e-3;

    /// <summary>
    /// The default uncertainty of any other value: relative, or absolute for a state of charge and for zero.
    /// </summary>
    private const double UsualShare = 0.01;

    /// <summary>The first intervals of a file, of which the longest is taken as its sampling interval.</summary>
    private const int LeadingIntervals = 20;

    /// <summary>
    /// A file that starts more than this many sampling intervals after zero is part of a longer test.
    /// </summary>
    private const int LateStartIntervals = 3;

    /// <summary>A change of the current by this share is a jump.</summary>
    private const double LeastJump = 0.01;

    private static readonly string[] Parts =
    [
        "file",
        "time",
        "voltage",
        "start_s",
        "values",
        "uncertainty",
        "set",
        "name",
    ];

    private readonly Dictionary<string, object> table;
    private readonly Inputs inputs;
    private readonly double? uncertainty;

    private Measurement(IReadOnlyDictionary<string, object> given, Inputs inputs, int index)
    {
        table = new(given, StringComparer.OrdinalIgnoreCase);
        this.inputs = inputs;
        InputException Wrong(string problem) => Reader.Error(Key, $"number {index + 1} {problem}");

        // A table may be written inline, with dotted keys, or as [measured.set].
        OrderedDictionary<string, object> Under(string name) =>
            new(
                Document
                    .Empty.With(Key, table, "")
                    .Under($"{Key}.{name}")
                    .Select(entry => KeyValuePair.Create(entry.Key[(Key.Length + name.Length + 2)..], entry.Value))
            );
        string? Text(string name) =>
            table.GetValueOrDefault(name) is { } value
                ? value as string ?? throw Wrong($"needs text in quotes for {name}.")
                : null;
        double Number(string name, object value) =>
            value is double number && double.IsFinite(number)
                ? number
                : throw Wrong($"needs a finite number for {name}.");
        double? Optional(string name) => table.GetValueOrDefault(name) is { } value ? Number(name, value) : null;
        foreach (var (key, value) in table)
        {
            var isTable = key.Contains('.') || value is IReadOnlyDictionary<string, object>;
            if (!Parts.Any(part => Words.Same(part, key.Split('.')[0]) && isTable == part is "values" or "set"))
            {
                throw Wrong(
                    $"cannot have this {key}. Its keys are {string.Join(", ", Parts)}, of which values and set "
                        + "are tables."
                );
            }
        }

        Set = Under("set");
        uncertainty = Optional("uncertainty");
        Values = [.. Under("values").Select(pair => (pair.Key, Number(pair.Key, pair.Value)))];
        if (uncertainty <= 0 || (uncertainty is not null && Values.Length > 0 && table.ContainsKey("file")))
        {
            throw Wrong("needs an uncertainty above zero, and for either a file or values. Give each its own table.");
        }

        if (Text("file") is { } file)
        {
            table["file"] = Path = inputs.Resolve(file);
            (Times, Volts, Note) = ReadCurve(Path, Text("time"), Text("voltage"), Optional("start_s"));
        }
        else if (Values.Length == 0)
        {
            throw Wrong("holds nothing. Give file = \"discharge.csv\", or values = { final_voltage_V = 3.1 }.");
        }

        Name = Text("name")
            ?? System.IO.Path.GetFileName(Path)
            ?? (Set.Count > 0 ? Words.Assignments(Set) : $"Measurement {index + 1}");
    }

    public string Name { get; }

    public string? Path { get; }

    /// <summary>The keys of the run that it belongs to.</summary>
    public OrderedDictionary<string, object> Set { get; }

    public (string Column, double Value)[] Values { get; }

    /// <summary>Seconds since the protocol began.</summary>
    public double[] Times { get; } = [];

    public double[] Volts { get; } = [];

    public string? Note { get; }

    /// <summary>As the resolved case gives it.</summary>
    public object Written => table;

    /// <summary>The curve's voltages, and then the values.</summary>
    public double[] Observed => [.. Volts, .. Values.Select(own => own.Value)];

    /// <summary>The uncertainty of each observed value.</summary>
    public double[] Uncertainties =>
        [
            .. Volts.Select(_ => uncertainty ?? UsualVolts),
            .. Values.Select(own =>
                uncertainty
                ?? (
                    own.Column.EndsWith("_V", StringComparison.Ordinal) ? UsualVolts
                    : own.Column.EndsWith("state_of_charge", StringComparison.Ordinal) || own.Value == 0 ? UsualShare
                    : UsualShare * Math.Abs(own.Value)
                )
            ),
        ];

    public static List<Measurement> Read(Document document, Inputs inputs)
    {
        var reader = new Reader(document, inputs);
        try
        {
            return !document.Has(Key) ? []
                : reader.Raw(Key) is object[] items && items.All(item => item is IReadOnlyDictionary<string, object>)
                    ?
                    [
                        .. items.Select(
                            (item, index) => new Measurement((IReadOnlyDictionary<string, object>)item, inputs, index)
                        ),
                    ]
                : throw Reader.Error(Key, "is a list of tables. Head each with [[measured]].");
        }
        catch (InputException error)
        {
            throw reader.Locate(error);
        }
    }

    /// <summary>Whether a run has all the values of its set.</summary>
    public bool BelongsTo(Setup run) =>
        Set.All(pair =>
            (run.Reader.Resolved.GetValueOrDefault(pair.Key), pair.Value) switch
            {
                (null, _) => false,
                (double own, double wanted) => Math.Abs(own - wanted) <= 1e-9 * Math.Abs(wanted),
                (string own, string wanted) when System.IO.Path.IsPathRooted(own) => own
                    == run.Reader.Inputs.Resolve(wanted),
                var (own, wanted) => Words.Same(TomlText.Value(own), TomlText.Value(wanted)),
            }
        );

    /// <summary>
    /// A run's voltage at the curve's times. After the run's end, its last voltage counts. Where the protocol follows
    /// this very file, a row's current starts at its time, so its voltage is the first after that jump.
    /// </summary>
    public double[] VoltsOf(Table series)
    {
        var times = series.Column<double>("time_s");
        var volts = series.Column<double>("voltage_V");
        var currents =
            Path is not null && inputs.Referenced.ContainsKey(Path)
                ? series.Column<double>("current_density_A_m2")
                : [];
        bool JumpsAfter(int row) =>
            row + 1 < currents.Length
            && Math.Abs(currents[row + 1] - currents[row]) > LeastJump * Math.Abs(currents[row]);
        double At(double time)
        {
            var found = Array.BinarySearch(times, time * (1 - 1e-12));
            var next = found < 0 ? ~found : found;
            return next == times.Length ? volts.LastOrDefault(double.NaN)
                : times[next] <= time * (1 + 1e-12) ? volts[JumpsAfter(next) ? next + 1 : next]
                : next == 0 ? volts[0]
                : double.Lerp(volts[next - 1], volts[next], (time - times[next - 1]) / (times[next] - times[next - 1]));
        }

        return Array.ConvertAll(Times, At);
    }

    /// <summary>
    /// Reads a voltage curve. The times of a file that is part of a longer test count from its first row. The row at
    /// time zero is left out, as it may be from before the current began.
    /// </summary>
    private static (double[] Times, double[] Volts, string Note) ReadCurve(
        string path,
        string? time,
        string? voltage,
        double? start
    )
    {
        var (seconds, volts, columns) = CyclerLog.ReadVoltage(path, TextFile.Read(path), time, voltage);
        var interval = seconds
            .Take(LeadingIntervals)
            .Zip(seconds.Skip(1), (before, now) => now - before)
            .DefaultIfEmpty(double.MaxValue)
            .Max();
        var zero = start ?? (seconds[0] / LateStartIntervals > interval || seconds[0] < 0 ? seconds[0] : 0);
        var rows = Enumerable.Range(0, seconds.Length).Where(row => seconds[row] > zero).ToArray();
        return rows.Length == 0
            ? throw new InputException($"{path} has no row after {Words.Short(zero)} s. Check its time, and start_s.")
            : (
                Array.ConvertAll(rows, row => seconds[row] - zero),
                Array.ConvertAll(rows, row => volts[row]),
                $"{System.IO.Path.GetFileName(path)}: {columns}, and the protocol starts at its {Words.Short(zero)} s."
            );
    }
}
