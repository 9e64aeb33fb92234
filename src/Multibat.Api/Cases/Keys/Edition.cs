namespace Multibat.Api.Cases;

/// <summary>The defaults of an edition. Each is off in edition 1, which keeps those of the first release.</summary>
internal sealed record Edition
{
    public static readonly Edition First = new();

    public static readonly Edition Second = new()
    {
        GeneratesCoatings = true,
        UsesCutCells = true,
        ChoosesGridFromPhysics = true,
        WarnsOfVoxels = true,
        MeasuresSmoothly = true,
        StoresLastField = true,
        TakesWholeBpx = true,
        TakesRealCellFromBpx = true,
        MeetsBpxTargets = true,
        InfersLogSigns = true,
        TrainsToOutputs = true,
        DeclinesReduction = true,
    };

    /// <summary>Generated electrodes are periodic, with whole particles at both ends.</summary>
    public bool GeneratesCoatings { get; private init; }

    public bool UsesCutCells { get; private init; }

    /// <summary>Unless the cells' side is stated, the materials and the protocol decide the grid too.</summary>
    public bool ChoosesGridFromPhysics { get; private init; }

    /// <summary>Voxels that are too coarse for the voxel scheme are a warning of each run, and not a note.</summary>
    public bool WarnsOfVoxels { get; private init; }

    /// <summary>The runs' table measures a structure free of the voxels' staircase.</summary>
    public bool MeasuresSmoothly { get; private init; }

    /// <summary>A study's first and last run store the fields at their end.</summary>
    public bool StoresLastField { get; private init; }

    /// <summary>
    /// A BPX file also gives entropic terms, hysteresis, whole blends and a thermodynamic factor in x.
    /// </summary>
    public bool TakesWholeBpx { get; private init; }

    /// <summary>
    /// A BPX file gives the real cell's area and capacity, and a followed profile may pass its cut-offs.
    /// </summary>
    public bool TakesRealCellFromBpx { get; private init; }

    /// <summary>
    /// The generator meets a BPX file's surface area and transport efficiency, and an electrode whose particles are too
    /// small to resolve is porous.
    /// </summary>
    public bool MeetsBpxTargets { get; private init; }

    /// <summary>The sign of a followed current is found from the file, also in the first release's layout.</summary>
    public bool InfersLogSigns { get; private init; }

    /// <summary>A reduced model is trained to tolerances on the voltage and the onset.</summary>
    public bool TrainsToOutputs { get; private init; }

    /// <summary>Runs use the full model where a reduced one would not pay, or cannot hold the cell.</summary>
    public bool DeclinesReduction { get; private init; }
}
