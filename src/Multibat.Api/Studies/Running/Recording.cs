using System.Diagnostics;
using Microsoft.FSharp.Core;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// What a run has reported so far. A long run hands its earlier rows to the writer, so that memory stays flat.
/// </summary>
internal sealed class Recording
{
    /// <summary>
    /// The most rows held in memory. They are then written to state/ as a segment, a piece of the run's tables.
    /// </summary>
    private const int SegmentRows = 1 << 15;

    private readonly int run;
    private readonly bool reduced;
    private readonly Shape shape = new(0, 0, 0);
    private readonly double voxelSize;
    private readonly string[] columns;

    /// <summary>The amount of dead lithium at which plating counts as detectable, in mol.</summary>
    private readonly double detectable;
    private readonly Stopwatch clock = Stopwatch.StartNew();
    private readonly List<Step> steps = [];

    /// <summary>For each step, the values of the columns that <see cref="Step"/> has no field for.</summary>
    private readonly List<double[]> outputs = [];
    private readonly List<Profile> profiles = [];
    private readonly List<Coverage[]> films = [];
    private readonly List<double> fieldTimes = [];

    /// <summary>Rows from before the lists: those of a checkpoint, or the last step of a segment.</summary>
    private Table[] earlier = [];

    /// <summary>The lengths of the lists at the last state from which the solver could continue.</summary>
    private (int Steps, int Profiles, int Fields) marked;
    private int held;

    /// <summary>The number of segments, then their rows in each part.</summary>
    private int[] segments = new int[1 + StudyFolder.Parts.Length];
    private double lowestInSegments = double.PositiveInfinity;
    private double detectedInSegments = double.NaN;

    /// <summary>The seconds that the run took before it was resumed.</summary>
    private double earlierSeconds;

    public Recording(int run, bool reduced, CellModel cell)
        : this(run, reduced, [.. Reactions.columns(cell)])
    {
        shape = Readout.shape(cell.Cell);
        voxelSize = cell.Cell.Electrode.VoxelSize;
        detectable = Onset.detectableAmount(cell);
    }

    private Recording(int run, bool reduced, string[] columns)
    {
        this.run = run;
        this.reduced = reduced;
        this.columns = columns;
        detectable = 1;
    }

    private double Seconds => earlierSeconds + clock.Elapsed.TotalSeconds;

    /// <summary>A run that failed before or outside the solver, and so has no rows.</summary>
    public static FinishedRun Refused(int run, bool reduced, string[] columns, string cause) =>
        new Recording(run, reduced, columns).Finish(null, cause, 0) with
        {
            Diagnostics = [Codes.runFailed.Say(cause)],
        };

    /// <summary>
    /// A listener that records here. Fields are too large to be held, and go to <paramref name="store"/>.
    /// </summary>
    public Listener Listen(
        Action<Message> store,
        Action<double>? progress = null,
        Action<FSharpFunc<Unit, Archive>>? offer = null
    )
    {
        void AddRow(Step step, double[] values)
        {
            steps.Add(step);
            outputs.Add(values);
            held++;
        }

        void AddFields(Snapshot snapshot)
        {
            fieldTimes.Add(snapshot.Time);
            store(new FieldsReady(Tables.FieldPath(run, EarlierFields + fieldTimes.Count - 1), snapshot));
        }

        void AddProfile(Profile profile, Coverage[] covered)
        {
            profiles.Add(profile);
            films.Add(covered);
            held += profile.Slices.Length + covered.Length;
        }

        return Interop.Listener(AddRow, AddFields, AddProfile, progress, offer);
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
        marked = default;
        held = 0;
        return new(BatchFiles.SegmentName(run, reduced, segments[0] - 1), tables);
    }

    /// <summary>The run as it has ended.</summary>
    public FinishedRun Finish(RunResult result) =>
        Finish(result, result.Reason, Seconds) with
        {
            Diagnostics = [.. result.Diagnostics],
        };

    /// <summary>
    /// Adds the rows up to the last mark to the solver's checkpoint of that moment, and returns them too.
    /// </summary>
    public RunRecord Save(Archive checkpoint)
    {
        var record = Record(marked);
        foreach (var (index, table) in record.Tables.Index())
        {
            using var stream = new MemoryStream();
            table.Write(stream);
            checkpoint.Put($"table{index}", stream.ToArray());
        }

        checkpoint.Put("seconds", [Seconds]);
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
        earlierSeconds = checkpoint.Get<double>("seconds")[0];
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

    private FinishedRun Finish(RunResult? result, string reason, double seconds)
    {
        var record = Record((steps.Count, profiles.Count, fieldTimes.Count));
        return new(record, reduced, result, reason, seconds)
        {
            Columns = columns,
            Rows = [.. record.Tables.Select((table, part) => table.Rows + segments.ElementAtOrDefault(part + 1))],
            DetectableOnset = Detected(record.Tables[0]),
            LowestOverpotential = record
                .Tables[0]
                .Column<double>("min_plating_overpotential_V")
                .Append(lowestInSegments)
                .Min(),
        };
    }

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
