namespace Multibat.Core

open System.Numerics

/// For each site, the current from solid to electrolyte with its derivatives. A current is a density in A/m² times the
/// site's area in voxel faces.
[<Sealed>]
type internal Currents(count: int, activeEnd: int) =
    member val Current: float[] = Dense.vector count

    /// ∂i / ∂(φ_solid − ψ).
    member val Conductance: float[] = Dense.vector count

    /// ∂i / ∂c_electrolyte.
    member val LiquidSlope: float[] = Dense.vector count

    /// ∂i / ∂c_solid, on active sites.
    member val SolidSlope: float[] = Dense.vector activeEnd

/// The state of hysteresis: where each active site's open-circuit potential lies between the branch of lithiation (0)
/// and that of delithiation (1).
[<Sealed>]
type internal Branches(count: int) =
    /// The state at which intercalation is evaluated.
    member val Share: float[] = Pages.zeros count

    /// The distance between the branches, in volts. Intercalation writes it.
    member val Gap: float[] = Pages.zeros count

    /// The state that the present current would lead to by the end of the time step.
    member val Wanted: float[] = Pages.zeros count

    /// The derivative of `Wanted` by the current.
    member val Response: float[] = Pages.zeros count

/// What the reactions of a site read. A model fills Solid, Liquid and PotentialJump.
[<Sealed>]
type internal SiteValues(sites: Sites) =
    /// The concentration in the node behind each active site.
    member val Solid: float[] = Pages.zeros sites.ActiveEnd

    /// The electrolyte's concentration.
    member val Liquid: float[] = Pages.zeros sites.Count

    /// The electrolyte's concentration, kept above zero even where a reduced model's error makes it negative.
    member val Salt: float[] = Pages.zeros sites.Count

    /// ∂Δ / ∂c_electrolyte.
    member val SaltSlope: float[] = Pages.zeros sites.Count

    /// φ_solid − ψ.
    member val PotentialJump: float[] = Pages.zeros sites.Count

    /// Δ = φ_solid − φ_electrolyte.
    member val Overpotential: float[] = Pages.zeros sites.Count

    /// From intercalation: by how much an active site's concentration lies below its node's.
    member val Depletion: float[] = Pages.zeros sites.ActiveEnd

    /// From intercalation: the depletion for a unit of current, where concentrations are extrapolated to the surface.
    member val DepletionResistance: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    /// The depletion's derivatives, stored in the arrays for a current's derivatives. They are written only if some
    /// reaction has created this value.
    member val DepletionSlopes: Lazy<Currents> = lazy (Currents(sites.ActiveEnd, sites.ActiveEnd))

    /// From intercalation: the open-circuit potential at the surface.
    member val Ocv: float[] = Pages.zeros sites.ActiveEnd

    /// From a porous electrode's spheres: the depletion for a unit of current.
    member val SphereResistance: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    /// From the SEI: its ohmic drop in volts for a unit of current.
    member val FilmResistance: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    /// The ohmic drop in the SEI, in volts. It has been subtracted from `Overpotential`.
    member val FilmDrop: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    member val Branches: Lazy<Branches> = lazy (Branches sites.ActiveEnd)

    /// Whether only the currents and their derivatives are wanted. The iterations on each site then stop a step
    /// earlier, and apply their last step to the currents linearly.
    member val IsRough: bool = false with get, set

/// The conditions of one implicit step. They are read anew at each evaluation, so the temperature may change.
type internal Conditions =
    {
        Chemistry: Chemistry
        /// The states that the step starts from.
        History: float[]
        Dt: float
    }

    /// τ = Δt / (F h): the concentration that a unit of current takes from a unit of volume.
    member this.Tau: float = this.Dt / (Constants.Faraday * this.Chemistry.VoxelSize)

/// A shift x = F δΔ / (2 R T) of one side's potential. `Tried` is the last value at which the reactions were solved,
/// and `Rest` a remainder that is small enough to apply linearly. Only sites with a current weight are shifted.
[<Struct>]
type internal Shift = { Tried: float; Rest: float }

/// Sites of one patch from First up to Last, and whether another reaction has already written their currents.
[<Struct>]
type internal SiteBlock =
    { First: int
      Last: int
      Adds: bool }

    /// The most sites in a block.
    static member Size: int = 8 * Evaluator.Block

    member inline this.Put(target: float[], site: int, value: Vector<float>) : unit =
        Simd.store target site (if this.Adds then Simd.load target site + value else value)

/// What a reaction is given of the patch that it works on. Its states start at FirstState in the array of all states.
type internal Placement =
    { Workers: Workers
      Sites: Sites
      Values: SiteValues
      Patch: Patch
      FirstState: int }

/// What covers a surface.
type internal Film =
    /// Lithium that can strip.
    | Plated = 0
    | Dead = 1
    | Sei = 2

/// The lithium in one kind of film: its first state, and the first site of each amount.
type internal Holding = { Film: Film; First: int; Sites: int[] }

/// The part of a `Kernel` that describes the reaction and its states. These members may be called in any order.
[<AbstractClass>]
type internal KernelStates(placement: Placement) =
    member _.Patch: Patch = placement.Patch
    member _.FirstState: int = placement.FirstState

    /// Whether it has a current. If not, it only keeps states for intercalation, and they may have any sign.
    abstract Reacts: bool
    default _.Reacts: bool = true

    /// Whether its lithium comes from the active material. If not, its states hold it, or the supply is unlimited.
    abstract DrawsOnSolid: bool
    default _.DrawsOnSolid: bool = false

    /// The number of its states, with padding.
    abstract StateCount: int
    default _.StateCount: int = 0

    /// How many of its first states are amounts of lithium, in mol/m³ of a voxel. The other states are never negative.
    abstract LithiumCount: int
    default _.LithiumCount: int = 0

    /// If that lithium is metal, the first site of each deposit. An amount of metal is never negative either.
    abstract Deposits: int[]
    default _.Deposits: int[] = [||]

    /// The films that its lithium belongs to.
    abstract Holdings: Holding list
    default _.Holdings: Holding list = []

    /// Writes its states at the start of a run.
    abstract Initialise: Chemistry * states: float[] -> unit
    default _.Initialise(_: Chemistry, _: float[]) : unit = ()

    /// Its patch's contribution to the reaction's columns. `area` is the cell's cross-section, in voxel faces.
    abstract Outputs: Chemistry * states: float[] * area: float -> float[]
    default _.Outputs(_: Chemistry, _: float[], _: float) : float[] = [||]

    /// The relative error of a time step in its states, from their prediction and their last values.
    abstract Error: predicted: (int -> float) * last: float[] * states: float[] * dt: float -> float
    default _.Error(_: int -> float, _: float[], _: float[], _: float) : float = 0.0

/// The part of a `Kernel` that a model's Newton method calls around the evaluations of the currents.
[<AbstractClass>]
type internal KernelHooks(placement: Placement) =
    inherit KernelStates(placement)

    /// Called once at the start of a time step's solve, with the states of the first guess.
    abstract Begin: Conditions * guess: float[] -> unit
    default _.Begin(_: Conditions, _: float[]) : unit = ()

    /// Called each time that the model has written new site values, before they are evaluated. It may adjust them.
    abstract Prepare: unit -> unit
    default _.Prepare() : unit = ()

    /// Called after an evaluation. Corrects changes of current that were predicted site by site, where sites share a
    /// state.
    abstract Couple: changes: float32[] -> unit
    default _.Couple(_: float32[]) : unit = ()

/// One reaction on one patch. Its own members are the six phases of an evaluation, which `evaluateOnce` in
/// Models/Interface/Interface.fs calls in this order. A reaction overrides only those that it needs.
[<AbstractClass>]
type internal Kernel(placement: Placement) =
    inherit KernelHooks(placement)

    /// Phase 1, for blocks of sites in parallel: computes the rates from the site values.
    abstract Evaluate: chemistry: Chemistry * first: int * last: int -> unit
    default _.Evaluate(_: Chemistry, _: int, _: int) : unit = ()

    /// Phase 2: sums the rates over sites that share a state.
    abstract Collect: unit -> unit
    default _.Collect() : unit = ()

    /// Phase 3, repeated until the charge balances: solves the states with the side's potential shifted by x. Returns
    /// the weighted total current and its derivative by x.
    abstract TotalCurrent: Conditions * x: float -> struct (float * float)
    default _.TotalCurrent(_: Conditions, _: float) : struct (float * float) = struct (0.0, 0.0)

    /// Phase 4: writes the new states at the shift that was found.
    abstract Advance: Conditions * Shift * states: float[] -> unit
    default _.Advance(_: Conditions, _: Shift, _: float[]) : unit = ()

    /// Phase 5, for blocks of sites in parallel: writes the currents. Their derivatives include the states' response.
    abstract Write: Conditions * Shift * SiteBlock * Currents -> unit
    default _.Write(_: Conditions, _: Shift, _: SiteBlock, _: Currents) : unit = ()

    /// Phase 6: writes the new states that depend on the current drawn from the active material.
    abstract Follow: Conditions * fromSolid: float[] * states: float[] -> unit
    default _.Follow(_: Conditions, _: float[], _: float[]) : unit = ()

/// A reaction: where it occurs, and its kernel there.
type internal Reaction = { Occurs: Patch -> bool; Columns: string list; Kernel: Placement -> Kernel }
