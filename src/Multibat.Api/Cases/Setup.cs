using Microsoft.FSharp.Collections;

namespace Multibat.Api.Cases;

/// <summary>One run as a case states it: the core's problem, and how to solve, reduce and store it.</summary>
internal sealed class Setup
{
    public const string LastFieldKey = "output.last_field";

    private readonly (double? Step, double Tolerance, double[] FieldsAt) solver;

    private Setup(Reader reader, Func<IEnumerable<Core.Range>, GridSizes?>? shared)
    {
        Reader = reader;
        Edition = reader.Edition;
        Electrodes = ReadElectrodes(reader);
        StructureKey = string.Join(
            '\n',
            reader
                .Resolved.Where(pair =>
                    pair.Key.Split('.')[0] is "electrode" or "counter_electrode" or Reader.EditionKey
                )
                .Select(pair => $"{pair.Key}={Filled(pair.Key, pair.Value)}")
        );
        (var problem, GridRule) = CellSection.Read(reader, Electrodes);
        if (Electrodes.Any(own => own is { Design.IsPorous: true, Image: not null }))
        {
            // A scan's binder takes part in the transport that is measured from it.
            var binder = problem.Parts.Values.Cell.Materials.Binder;
            StructureKey += $"\nbinder={(binder.Porosity, binder.TransportEfficiency)}";
        }

        foreach (var parameter in reader.Under("parameters"))
        {
            // Reading a parameter puts it into the resolved case. Any that is not text must be a finite number.
            if (reader.Raw(parameter.Key) is not string)
            {
                reader.AsNumber(parameter.Key, parameter.Value);
            }
        }

        Problem = ProblemModule.withSteps(ProtocolSection.Read(reader), problem);
        solver = (
            reader.OptionalNumber("solver.time_step_s"),
            reader.Number("solver.tolerance_V", OptionsModule.defaults.Tolerance),
            reader.Numbers("output.fields_at_s") ?? []
        );
        reader.Resolved.TryAdd("output.fields_at_s", Array.Empty<object>());
        StoresLastField =
            (reader.Has(LastFieldKey) || Edition.StoresLastField)
            && reader.Flag(LastFieldKey, !reader.Gives("output.fields_at_s"));
        Title = reader.OptionalText("output.title");
        if (reader.Flag("reduction", reader.Gives("reduction")))
        {
            Goal = ReductionSection.ReadGoal(reader);
            Reduction = ReductionSection.Read(reader, Goal);
            Fallback = reader.Flag("reduction.fallback", false);
        }

        ChosenGrid = GridFromPhysics ? shared?.Invoke(ReducedRanges) ?? OwnGrid() : null;
        AsStated = ProblemModule.withFreeParameters(FreeParameters(), Problem);
        Problem = ChosenGrid is null ? AsStated : SchemeKeys.Complete(reader, AsStated, ChosenGrid);
    }

    public Reader Reader { get; }

    public Edition Edition { get; }

    /// <summary>The run as the core takes it, with the chosen grid sizes filled in.</summary>
    public Problem Problem { get; }

    /// <summary>The same before a grid is chosen from the physics.</summary>
    public Problem AsStated { get; }

    /// <summary>The working electrode's section, then any counter electrode's.</summary>
    public ElectrodeSection[] Electrodes { get; }

    public ElectrodeSection Working => Electrodes[0];

    public IEnumerable<ProtocolStep> Protocol => Problem.Protocol;

    /// <summary>Equal for two runs that have the same voxels.</summary>
    public string StructureKey { get; }

    /// <summary>How the grid sizes that the case does not state are chosen; null for the voxel scheme.</summary>
    public GridRule? GridRule { get; }

    public bool GridFromPhysics => GridRule == Cases.GridRule.Physics;

    /// <summary>The grid from the physics, before the keys that the case states; null if it takes none.</summary>
    public GridSizes? ChosenGrid { get; }

    public bool HasCutCells => Assembler.isCut(Problem);

    /// <summary>The side of its cut cells as the case gives or chooses it.</summary>
    public double CellSizeUm => Parameters.valueOf(Problem.Parts.Values, Parameters.CellSizeKey);

    /// <summary>The keys of its grid that the case gives or has chosen.</summary>
    public IEnumerable<KeyValuePair<string, object>> GridKeys =>
        from key in SchemeKeys.Sizes
        let value = Parameters.valueOf(Problem.Parts.Values, key)
        where value > 0
        select KeyValuePair.Create<string, object>(key, value);

    /// <summary>The columns that the cell and its reactions add to the time series.</summary>
    public string[] Columns => [.. Reactions.columns(Problem.Parts.Values)];

    public Reduction? Reduction { get; }

    /// <summary>The ranges of its reduction; none without one.</summary>
    public IEnumerable<Core.Range> ReducedRanges => Reduction?.Ranges ?? Enumerable.Empty<Core.Range>();

    public Accuracy? Goal { get; }

    /// <summary>Whether a study's first and last run store the fields at their end.</summary>
    public bool StoresLastField { get; }

    /// <summary>Whether a reduced run that cannot be trusted is repeated on the full model.</summary>
    public bool Fallback { get; }

    public string? Title { get; }

    /// <summary>
    /// Reads a run. If it has ranges, <paramref name="shared"/> takes those of its reduction and gives the one grid for
    /// all their values.
    /// </summary>
    public static Setup Read(Reader reader, Func<IEnumerable<Core.Range>, GridSizes?>? shared = null) =>
        reader.Located(() => new Setup(reader, shared));

    /// <summary>Runs some work, and adds to an input error the line of its key.</summary>
    public T Located<T>(Func<T> work) => Reader.Located(work);

    /// <summary>Refuses wrong keys and values, as far as that needs no voxels.</summary>
    public void Validate() =>
        Reader.Located(() =>
        {
            KnownKeys.RefuseUnused(Reader);
            Assembler.validate(Problem);
            if (Goal is not null)
            {
                ReductionModule.validateGoal(Goal);
            }

            if (Reduction is not null)
            {
                ReductionModule.validate(Reduction);
            }
        });

    /// <summary>Refuses, before it is drawn, an electrode that would be too large to simulate.</summary>
    public void RequireRoom() => Reader.Located(() => Assembler.requireRoom(Problem));

    /// <summary>Makes the electrodes.</summary>
    public Electrodes Build(Options options, Action<Diagnostic> note) =>
        Located(() => Assembler.electrodes(options, Interop.Handler(note), Problem));

    public AssembledProblem Assemble(Electrodes electrodes) => Assembler.assemble(Problem, electrodes);

    public CellModel CellOf(Electrodes electrodes) => Assemble(electrodes).Cell;

    public Options OptionsFor(int threads, CancellationToken cancellation, bool lastField = false) =>
        new(
            solver.Step.ToOption(),
            solver.Tolerance,
            (lastField ? [.. solver.FieldsAt, double.PositiveInfinity] : solver.FieldsAt).ToFSharp(),
            threads,
            cancellation
        );

    private static ElectrodeSection[] ReadElectrodes(Reader reader)
    {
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
        var working = ElectrodeSection.Read(reader, "electrode", null);
        return fullCell ? [working, ElectrodeSection.Read(reader, "counter_electrode", working.Generator)] : [working];
    }

    /// <summary>The numbers under [parameters] that some value or step refers to.</summary>
    private FSharpMap<string, double> FreeParameters() =>
        new(
            from name in Reader.UsedParameters
            let value = Reader.Resolved.GetValueOrDefault(name) as double?
            where value is not null
            select Tuple.Create(name, value.GetValueOrDefault())
        );

    /// <summary>
    /// The grid from this run's physics; null if an electrode cannot be made, which the run then reports.
    /// </summary>
    private GridSizes? OwnGrid()
    {
        try
        {
            return GridChoice.fromPhysics(Problem);
        }
        catch (InputException)
        {
            return null;
        }
    }

    private string Filled(string key, object value) =>
        value is string text && !Path.Exists(text) ? Reader.Fill(key, text) : TomlText.Value(value);
}
