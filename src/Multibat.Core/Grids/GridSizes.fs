namespace Multibat.Core

/// A grid, as the keys of a case state it. A part that a cell does not have is 0.
[<RequireQualifiedAccess>]
type internal GridSizes =
    {
        /// The side of a cut cell, in µm.
        CellSize: float
        /// The thickness of a resolved particle's outer shell, in µm.
        OuterShell: float
        /// The side of a piece of plated voxels, in µm.
        PlatedPiece: float
        /// Through a porous electrode.
        PorousIntervals: int
        /// Along the radius of a porous electrode's particles.
        ParticleIntervals: int
    }

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal GridSizes =

    /// The keys, in the order of the fields.
    let names: string list =
        [ Parameters.CellSizeKey
          Parameters.OuterShellKey
          Parameters.PlatedPieceKey
          Parameters.PorousIntervalsKey
          Parameters.ParticleIntervalsKey ]

    /// The parts that a grid has, by key.
    let keys (grid: GridSizes) : (string * float) list =
        [ grid.CellSize
          grid.OuterShell
          grid.PlatedPiece
          float grid.PorousIntervals
          float grid.ParticleIntervals ]
        |> List.zip names
        |> List.filter (fun (_, value) -> value > 0.0)

    /// The coarsest grid that is as fine as each of two.
    let finest (one: GridSizes) (other: GridSizes) : GridSizes =
        { CellSize = min one.CellSize other.CellSize
          OuterShell = min one.OuterShell other.OuterShell
          PlatedPiece =
            match min one.PlatedPiece other.PlatedPiece with
            | 0.0 -> max one.PlatedPiece other.PlatedPiece
            | side -> side
          PorousIntervals = max one.PorousIntervals other.PorousIntervals
          ParticleIntervals = max one.ParticleIntervals other.ParticleIntervals }

    /// The model with these values for the keys that it leaves open.
    let complete (values: (string * float) list) (model: CellModel) : CellModel =
        let add (known: Map<string, float>) (key: string, value: float) : Map<string, float> =
            if Parameters.valueOf model key <> 0.0 then known else known.Add(key, value)
        model.WithExtras(List.fold add model.Extras values)
