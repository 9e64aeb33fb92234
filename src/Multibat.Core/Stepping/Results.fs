namespace Multibat.Core

open System

/// The voltage split into its causes; the parts sum to it. Each is a mean over the reacting surface.
type VoltageParts =
    {
        /// At the electrodes' mean stoichiometry.
        OpenCircuit: float<V>
        /// From the surface's stoichiometry differing from the mean.
        SolidDiffusion: float<V>
        Reaction: float<V>
        ElectrolyteConcentration: float<V>
        ElectrolyteOhmic: float<V>
        SolidOhmic: float<V>
    }

/// The cell after an accepted time step.
type Step =
    {
        Time: float<s>
        /// The index of the protocol step, from 0.
        ProtocolStep: int
        /// Positive for delithiation of the working electrode.
        CurrentDensity: float<A / m^2>
        Voltage: float<V>
        /// Since the start, with the current's sign.
        TransferredCharge: float<A s>
        /// Of the working electrode.
        MeanActiveConcentration: float<mol / m^3>
        PlatedLithium: float<mol>
        /// The least on the negative electrode. Lithium can plate where it is below zero.
        MinPlatingOverpotential: float<V>
        /// How far the negative electrode, or a half cell's only one, is through its stoichiometry window.
        StateOfCharge: float
        /// Every model gives them.
        Parts: VoltageParts option
    }

/// A voxel of the whole cell.
[<Struct; RequireQualifiedAccess>]
type Voxel = { X: int; Y: int; Z: int }

module internal Voxels =

    /// The voxel at a place of a grid's array.
    let at (grid: Shape) (index: int) : Voxel =
        { X = index % grid.X
          Y = index / grid.X % grid.Y
          Z = index / (grid.X * grid.Y) }

/// When and where the plating overpotential first fell below zero.
type PlatingOnset =
    {
        Time: float<s>
        StateOfCharge: float
        Voxel: Voxel
        /// The distance from the separator.
        Depth: float<m>
    }

/// The fields of the whole cell, a value a voxel with x fastest, and NaN where a field does not exist.
type Snapshot =
    {
        Time: float<s>
        Shape: Shape
        VoxelSize: float<m>
        Phases: ReadOnlyMemory<Phase>
        /// mol/m³.
        ActiveConcentration: ReadOnlyMemory<float>
        /// mol/m³.
        ElectrolyteConcentration: ReadOnlyMemory<float>
        /// mol per m³ of the voxel: in plated voxels, and in active voxels on whose faces lithium may plate.
        PlatedConcentration: ReadOnlyMemory<float>
        /// V.
        SolidPotential: ReadOnlyMemory<float>
        /// V.
        ElectrolytePotential: ReadOnlyMemory<float>
    }

/// Means over one slice of the cell, NaN where a field does not exist.
type Slice =
    {
        ActiveConcentration: float<mol / m^3>
        ElectrolyteConcentration: float<mol / m^3>
        SolidPotential: float<V>
        ElectrolytePotential: float<V>
        /// The reaction current of the slice's solid, over the cell's cross-section.
        ReactionCurrent: float<A / m^2>
        /// The least in the slice.
        MinPlatingOverpotential: float<V>
        /// The sum over the slice.
        PlatedLithium: float<mol>
    }

/// The cell from collector to collector, and where lithium has plated on the active material.
type Profile =
    {
        Time: float<s>
        Slices: Slice list
        /// The voxels with a film, and its mean thickness on their faces.
        Deposit: (Voxel * float<m>) list
    }

/// Why a run ended.
type Stop =
    | Completed = 0
    /// The voltage reached a bound of the cell.
    | VoltageBound = 1
    /// It did so as the electrolyte ran dry.
    | DryElectrolyte = 2
    /// It did so as an electrode's surface ran empty.
    | EmptySurface = 3
    /// It did so as one filled.
    | FullSurface = 4
    /// A step without a duration did not reach its limit.
    | LimitNotReached = 5
    /// The equations could not be solved.
    | Failed = 6

/// Errors in the paper's norm: the largest L² norm over time, relative to the solution's.
type FieldErrors = { Concentration: float; Potential: float }

/// How a run ended.
type Outcome =
    {
        Stop: Stop
        /// The cause in words, with its place.
        Reason: string
        Onset: PlatingOnset option
        /// A reduced run's estimate of its errors.
        Estimate: FieldErrors option
        /// Why the run should not be trusted, and which protocol steps were skipped; empty if all is well.
        /// `Solution.Diagnostics` has them with their codes and times.
        Warnings: string list
        NewtonIterations: int
        KrylovIterations: int
    }

/// What a run reports as it goes.
[<RequireQualifiedAccess>]
type RunEvent =
    | Stepped of Step
    | Sampled of Snapshot
    | Profiled of Profile

/// A whole run.
type Run =
    { Steps: Step list
      Snapshots: Snapshot list
      Profiles: Profile list
      Outcome: Outcome }
