using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// What a run has reported so far. A long run hands its earlier rows to the writer, so that memory stays flat.
/// <paramref name="detectable"/> is the dead lithium of the detectable onset.
/// </summary>
internal sealed class Recording(
    int run,
    bool reduced,
    Shape shape,
    double voxelSize,
    string[] columns,
    double detectable
)
{
    /// <summary>The rows that are held before they become a segment.</summary>
    private const int SegmentRows = 1 << 15;

    private readonly List<Step> steps = [];

    /// <summary>By step, the values of the columns that its record lacks.</summary>
    private readonly List<double[]> outputs = [];
    private readonly List<Profile> profiles = [];
    private readonly List<Coverage[]> films = [];
    private readonly List<double> fieldTimes = [];

    /// <summary>Rows from before the lists: those of a checkpoint, or the last step of a segment.</summary>
    private Table[] earlier = [];
    private (int Steps, int Profiles, int Fields) marked;
    private int held;

    /// <summary>The number of segments, then their rows in each part.</summary>
    private int[] segments = new int[1 + StudyFolder.Parts.Length];
    private double lowestInSegments = double.PositiveInfinity;
    private double detectedInSegments = double.NaN;

    /// <summary>The seconds that the run took before it was resumed.</summary>
    public double EarlierSeconds { get; private set; }

    public void AddOutputs(double[] values) => outputs.Add(values);

    public void AddFilms(Coverage[] covered)
    {
        films.Add(covered);
        held += covered.Length;
    }

    /// <summary>Takes an event. For a snapshot it returns the path that the catalog gives it.</summary>
    public string? Add(RunEvent reported)
    {
        switch (reported)
        {
            case RunEvent.Stepped stepped:
                steps.Add(stepped.Item);
                held++;
                return null;
            case RunEvent.Profiled profiled:
                profiles.Add(profiled.Item);
                held += profiled.Item.Slices.Length;
                return null;
            default:
                fieldTimes.Add(((RunEvent.Sampled)reported).Item.Time);
                return Tables.FieldPath(run, EarlierFields + fieldTimes.Count - 1);
        }
    }

    /// <summary>
    /// Notes that the solver could continue from here, and gives a segment to store if there are rows enough.
    /// </summary>
    public SegmentReady? Mark()
    {
        marked = (steps.Count, profiles.Count, fieldTimes.Count);
        if (held < SegmentRows || steps.Count == 0)
        {
            return null;
        }

        // The last step stays, as the run's row is read from it.
        var tables = Until(marked);
        earlier = [tables[0].Slice(^1..), .. tables[1..^1].Select(table => table.Slice(..0)), tables[^1]];
        detectedInSegments = Detected(tables[0]);
        tables[0] = tables[0].Slice(..^1);
        lowestInSegments = tables[0].Column<double>("min_plating_overpotential_V").Append(lowestInSegments).Min();
        segments = [segments[0] + 1, .. segments[1..].Zip(tables, (rows, table) => rows + table.Rows)];
        steps.Clear();
        outputs.Clear();
        profiles.Clear();
        films.Clear();
        fieldTimes.Clear();
        (marked, held) = (default, 0);
        return new(BatchFiles.SegmentName(run, reduced, segments[0] - 1), tables);
    }

    /// <summary>The run as it has ended. The ending is null if it failed before or outside the solver.</summary>
    public FinishedRun Finish(Ending? ending, string reason, double seconds)
    {
        var record = Record((steps.Count, profiles.Count, fieldTimes.Count));
        return new(record, reduced, ending, reason, EarlierSeconds + seconds)
        {
            Rows = [.. record.Tables.Select((table, part) => table.Rows + segments.ElementAtOrDefault(part + 1))],
            DetectableOnset = Detected(record.Tables[0]),
            LowestOverpotential = record
                .Tables[0]
                .Column<double>("min_plating_overpotential_V")
                .Append(lowestInSegments)
                .Min(),
        };
    }

    /// <summary>Adds what was reported up to the last mark to the solver's state there, and returns it too.</summary>
    public RunRecord Save(Archive checkpoint, double seconds)
    {
        var record = Record(marked);
        foreach (var (index, table) in record.Tables.Index())
        {
            using var stream = new MemoryStream();
            table.Write(stream);
            checkpoint.Put($"table{index}", stream.ToArray());
        }

        checkpoint.Put("seconds", [EarlierSeconds + seconds]);
        checkpoint.Put("segments", segments);
        checkpoint.Put("lowest", [lowestInSegments]);
        checkpoint.Put("detected", [detectedInSegments]);
        return record;
    }

    /// <exception cref="FormatException">A file that the checkpoint counts on is gone.</exception>
    public void Resume(Archive checkpoint, StudyFolder folder)
    {
        earlier =
        [
            .. Enumerable
                .Range(0, StudyFolder.Parts.Length + 1)
                .Select(index => Table.Read(new MemoryStream(checkpoint.Get<byte>($"table{index}")), "a checkpoint")),
        ];
        EarlierSeconds = checkpoint.Get<double>("seconds")[0];
        segments = checkpoint.Find<int>("segments") is { Length: > 0 } stored ? stored : segments;
        lowestInSegments = checkpoint.Find<double>("lowest").FirstOrDefault(lowestInSegments);
        detectedInSegments = checkpoint.Find<double>("detected").FirstOrDefault(detectedInSegments);
        held = earlier.Sum(table => table.Rows);
        if (
            !SegmentNames.All(segment => BatchFiles.HasSegment(folder, segment))
            || !earlier[^1].Column<string>("path").All(field => File.Exists(folder.At(field)))
        )
        {
            throw new FormatException("a file that it counts on is gone");
        }
    }

    private int EarlierFields => earlier.Length == 0 ? 0 : earlier[^1].Rows;

    private List<string> SegmentNames =>
        [.. Enumerable.Range(0, segments[0]).Select(index => BatchFiles.SegmentName(run, reduced, index))];

    private double Detected(Table series) =>
        double.IsNaN(detectedInSegments)
            ? Onset
                .detectable(
                    detectable,
                    series.Column<double>("dead_lithium_mol"),
                    series.Column<double>("state_of_charge")
                )
                .OrNull()
                ?? double.NaN
            : detectedInSegments;

    private RunRecord Record((int Steps, int Profiles, int Fields) end) => new(run, SegmentNames, Until(end));

    private Table[] Until((int Steps, int Profiles, int Fields) end)
    {
        Table[] own =
        [
            Tables.Timeseries(run, steps[..end.Steps], columns, outputs),
            Tables.Profiles(run, profiles[..end.Profiles], voxelSize),
            Tables.Deposits(run, profiles[..end.Profiles], films),
            Tables.Catalog(run, EarlierFields, fieldTimes[..end.Fields], shape, voxelSize),
        ];
        return earlier.Length == 0
            ? own
            : [.. earlier.Zip(own, (before, after) => Table.Concat([after.Slice(..0), before, after]))];
    }
}
