namespace Multibat.Api.Cases;

/// <summary>All that one run needs, read from a case.</summary>
internal sealed class Setup
{
    public const string LastFieldKey = "output.last_field";

    private readonly Reader reader;
    private readonly (double? Step, double Tolerance, double[] FieldsAt) solver;

    private Setup(Reader reader, Func<IEnumerable<Core.Range>, GridSizes?>? shared)
    {
        this.reader = reader;
        Edition = reader.Edition;
        var fullCell = reader.Gives("counter_electrode");
        if (reader.Raw("counter_electrode") is not (null or true))
        {
            throw Reader.Error(
                "counter_electrode",
                "must be a table, as in [counter_electrode]. Remove it for a half cell."
            );
        }

        reader.Resolved.Remove("counter_electrode");
        MaterialsSection.Underlay(reader, fullCell);

        // A BPX file's defaults look at these. They are read again in their place, which keeps the resolved order.
        reader.Resolved.Remove("electrode.voxel_size_um");
        reader.Resolved.Remove("counter_electrode.voxel_size_um");
        Working = ElectrodeSource.Read(reader, "electrode", null);
        Counter = fullCell ? ElectrodeSource.Read(reader, "counter_electrode", Working.Generator) : null;
        StructureKey = string.Join(
            '\n',
            reader
                .Resolved.Where(pair =>
                    pair.Key.Split('.')[0] is "electrode" or "counter_electrode" or Reader.EditionKey
                )
                .Select(pair => $"{pair.Key}={Filled(pair.Key, pair.Value)}")
        );
        Cell = new CellSection(reader, Working, Counter);
        if (new[] { Working, Counter }.Any(own => own is { IsPorous: true, Image: not null }))
        {
            StructureKey += $"\nbinder={Cell.Binder}";
        }

        foreach (var parameter in reader.Under("parameters"))
        {
            _ = reader.Raw(parameter.Key) is string ? 0 : reader.AsNumber(parameter.Key, parameter.Value);
        }

        Protocol = ProtocolSection.Read(reader);
        solver = (
            reader.OptionalNumber("solver.time_step_s"),
            reader.Number("solver.tolerance_V", OptionsModule.defaults.Tolerance),
            reader.Numbers("output.fields_at_s") ?? []
        );
        reader.Resolved.TryAdd("output.fields_at_s", Array.Empty<object>());
        StoresLastField =
            (reader.Has(LastFieldKey) || Edition > 1) && reader.Flag(LastFieldKey, !reader.Gives("output.fields_at_s"));
        Title = reader.OptionalText("output.title");
        if (reader.Flag("reduction", reader.Gives("reduction")))
        {
            Goal = ReductionSection.ReadGoal(reader);
            Reduction = ReductionSection.Read(reader, Goal);
            Fallback = reader.Flag("reduction.fallback", false);
        }

        ChosenGrid = Cell.GridFromPhysics ? shared?.Invoke(ReducedRanges) ?? OwnGrid() : null;
        if (ChosenGrid is not null)
        {
            Cell.Complete(reader, ChosenGrid);
        }
    }

    public int Edition { get; }

    public ElectrodeSource Working { get; }

    public ElectrodeSource? Counter { get; }

    public CellSection Cell { get; }

    /// <summary>Equal for two runs that have the same voxels.</summary>
    public string StructureKey { get; }

    public IEnumerable<ProtocolStep> Protocol { get; }

    /// <summary>The grid from the physics, before the keys that the case states; null if it takes none.</summary>
    public GridSizes? ChosenGrid { get; }

    public Reduction? Reduction { get; }

    /// <summary>Those of its reduction; none without one.</summary>
    public IEnumerable<Core.Range> ReducedRanges => Reduction?.Ranges ?? Enumerable.Empty<Core.Range>();

    public Accuracy? Goal { get; }

    /// <summary>Whether a study's first and last run store the fields at their end.</summary>
    public bool StoresLastField { get; }

    /// <summary>Whether a reduced run that cannot be trusted is repeated on the full model.</summary>
    public bool Fallback { get; }

    public string? Title { get; }

    public Reader Reader => reader;

    /// <summary><paramref name="shared"/> gives the grid of a run with ranges, from those of its reduction.</summary>
    public static Setup Read(Reader reader, Func<IEnumerable<Core.Range>, GridSizes?>? shared = null) =>
        Located(reader, () => new Setup(reader, shared));

    /// <summary>Runs some work, and adds to an input error the line of its key.</summary>
    public T Located<T>(Func<T> work) => Located(reader, work);

    /// <summary>Refuses wrong keys and values, as far as that needs no voxels.</summary>
    public void Validate() =>
        Located(() =>
        {
            KnownKeys.RefuseUnused(reader);
            Working.Validate();
            Counter?.Validate();
            CellModelModule.validate(SampleCell());
            if (Goal is not null)
            {
                ReductionModule.validateGoal(Goal);
            }

            if (Reduction is not null)
            {
                ReductionModule.validate(Reduction);
            }

            return true;
        });

    /// <summary>Refuses, before it is drawn, an electrode that would be too large to simulate.</summary>
    public void RequireRoom() =>
        Located(() =>
        {
            if (Working.Generator is { } generator && !Cell.HasCutCells)
            {
                LayoutModule.requireRoom(generator.Size, 1);
            }

            return true;
        });

    public Electrodes Build(Options options, Action<string> note) =>
        Located(() =>
        {
            var (working, counter) = (
                Working.Build(options, Cell.Binder, note),
                Counter?.Build(options, Cell.Binder, note)
            );

            // A porous electrode takes the cross-section of the one opposite.
            static Electrode Facing(Electrode own, Electrode other) =>
                own.Makeup.Porous is { } layer
                    ? ElectrodeModule.porous(other.Shape, other.VoxelSize, own.Makeup.Names, layer.Value)
                    : own;
            return counter is null ? new Electrodes(working, null)
                : counter.IsPorous ? new(working, Facing(counter, working))
                : new(Facing(working, counter), counter);
        });

    public Options OptionsFor(int threads, CancellationToken cancellation, bool lastField = false) =>
        new(
            solver.Step.ToOption(),
            solver.Tolerance,
            (lastField ? [.. solver.FieldsAt, double.PositiveInfinity] : solver.FieldsAt).ToFSharp(),
            threads,
            cancellation
        );

    /// <summary>
    /// Whether a grid that is too coarse is a warning of each run. In a case of the first release it is a note.
    /// </summary>
    public bool WarnsOfGrid => Edition > 1 || Cell.HasCutCells;

    /// <summary>Why the run's cell is likely to miss the accuracy that grids aim at; null if it is not.</summary>
    public string? GridWarning(CellModel cell) => Core.GridWarning.ofRun(cell, Protocol)?.Value;

    public CellModel CellOf(Electrodes electrodes) => Cell.Around(electrodes);

    /// <summary>The cell's values around one voxel.</summary>
    public CellModel SampleCell()
    {
        var sample = CellSection.Sample(Working.Generator?.VoxelSize ?? 1e-9);
        return CellOf(new Electrodes(sample, Counter is null ? null : sample));
    }

    /// <summary>Null if an electrode cannot be made, which the run then reports.</summary>
    private GridSizes? OwnGrid()
    {
        try
        {
            var outlines = Outlines.Of(Working, Counter, reader.Inputs);
            var platedPiece = outlines.Any(outline => outline.IsPlated)
                ? SchemeKeys.SideByGeometry(Counter is null ? [Working] : [Working, Counter], reader.Inputs)
                : 0;
            return Cell.GridFor(outlines, platedPiece, Protocol);
        }
        catch (InputException)
        {
            return null;
        }
    }

    private string Filled(string key, object value) =>
        value is string text && !Path.Exists(text) ? reader.Fill(key, text) : TomlText.Value(value);

    private static T Located<T>(Reader reader, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (InputException error) when (error.Key.Length > 0)
        {
            throw reader.Locate(error);
        }
    }
}
