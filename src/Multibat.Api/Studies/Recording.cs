using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>What a run has reported so far, as the tables of <see cref="StudyFolder.Parts"/> and last its catalog.</summary>
internal sealed class Recording(int run, Shape shape, double voxelSize)
{
    private readonly List<Step> steps = [];
    private readonly List<Profile> profiles = [];
    private readonly List<double> fieldTimes = [];
    private Table[] earlier = [];
    private (int Steps, int Profiles, int Fields) marked;

    /// <summary>The seconds that the run took before it was resumed.</summary>
    public double EarlierSeconds { get; private set; }

    /// <summary>Takes an event. For a snapshot it returns the path that the catalog gives it.</summary>
    public string? Add(RunEvent reported)
    {
        switch (reported)
        {
            case RunEvent.Stepped stepped:
                steps.Add(stepped.Item);
                return null;
            case RunEvent.Profiled profiled:
                profiles.Add(profiled.Item);
                return null;
            default:
                fieldTimes.Add(((RunEvent.Sampled)reported).Item.Time);
                return Storage.Tables.FieldPath(run, EarlierFields + fieldTimes.Count - 1);
        }
    }

    /// <summary>Notes that the solver could continue from here.</summary>
    public void Mark() => marked = (steps.Count, profiles.Count, fieldTimes.Count);

    public Table[] Tables() => Until((steps.Count, profiles.Count, fieldTimes.Count));

    /// <summary>Adds what was reported up to the last mark to the solver's state there, and returns it too.</summary>
    public Table[] Save(Archive checkpoint, double seconds)
    {
        var tables = Until(marked);
        foreach (var (index, table) in tables.Index())
        {
            using var stream = new MemoryStream();
            table.Write(stream);
            checkpoint.Put($"table{index}", stream.ToArray());
        }

        checkpoint.Put("seconds", [EarlierSeconds + seconds]);
        return tables;
    }

    public void Resume(Archive checkpoint)
    {
        earlier = [.. Enumerable.Range(0, StudyFolder.Parts.Length + 1).Select(index => Table.Read(new MemoryStream(checkpoint.Get<byte>($"table{index}")), "a checkpoint"))];
        EarlierSeconds = checkpoint.Get<double>("seconds")[0];
    }

    private int EarlierFields => earlier.Length == 0 ? 0 : earlier[^1].Rows;

    private Table[] Until((int Steps, int Profiles, int Fields) end)
    {
        Table[] own =
        [
            Storage.Tables.Timeseries(run, steps[..end.Steps]),
            Storage.Tables.Profiles(run, profiles[..end.Profiles], voxelSize),
            Storage.Tables.Deposits(run, profiles[..end.Profiles]),
            Storage.Tables.Catalog(run, EarlierFields, fieldTimes[..end.Fields], shape, voxelSize),
        ];
        return earlier.Length == 0 ? own : [.. earlier.Zip(own, (before, after) => Table.Concat([before, after]))];
    }
}
