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
        /// None from a reduced model.
        Parts: VoltageParts option
    }

/// A voxel of the whole cell.
[<Struct; RequireQualifiedAccess>]
type Voxel = { X: int; Y: int; Z: int }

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
    | VoltageBound = 1
    | DryElectrolyte = 2
    | EmptySurface = 3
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
        /// Why a reduced run should not be trusted; empty if it can be.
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

/// How to run. Start from `Options.defaults`.
type Options =
    {
        /// A fixed step of implicit Euler; None adapts the steps to the tolerance.
        TimeStep: float<s> option
        /// How far an adaptive step may leave the straight line through the two before it.
        Tolerance: float<V>
        /// When to report the fields. Steps land on these times.
        FieldsAt: float<s> list
        Threads: int
        Cancellation: Threading.CancellationToken
    }

/// The default options.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Options =

    /// Adaptive steps to 0.2 mV, no fields, and all processors.
    let defaults: Options =
        { TimeStep = None
          Tolerance = 2e-4<V>
          FieldsAt = []
          Threads = Environment.ProcessorCount
          Cancellation = Threading.CancellationToken.None }

    let internal team (options: Options) : Team =
        Require.within "threads" 1.0 4096.0 (float options.Threads)
        Team(options.Threads, options.Cancellation)

    let internal validate (stages: Stage[]) (options: Options) : unit =
        Require.within "solver.tolerance_V" 1e-6 0.05 (float options.Tolerance)
        let duration = stages |> Array.sumBy _.Duration
        for step in Option.toList options.TimeStep do
            Require.within "solver.time_step_s" 1e-6 1e9 (float step)
            if
                (stages |> Array.sumBy (fun stage -> if stage.OpenEnded then 0.0 else stage.Duration)) / float step >
                    1e7
            then
                Require.fail
                    "solver.time_step_s"
                    "gives more than 10 million steps. Make it longer, or leave it out for adaptive steps."
        for time in options.FieldsAt do
            if not (time >= 0.0<s> && float time <= duration * (1.0 + 1e-12)) then
                Require.fail
                    "output.fields_at_s"
                    $"holds {Require.show (float time)} s, outside the protocol's 0 to {Require.show duration} s."
