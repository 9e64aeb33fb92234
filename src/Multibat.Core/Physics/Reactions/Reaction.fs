namespace Multibat.Core

open System.Numerics

/// By site: the current from solid to electrolyte, in A/m² of a unit of area, with its derivatives.
[<Sealed>]
type internal Currents(count: int, activeEnd: int) =
    member val Current: float[] = Dense.vector count

    /// ∂i / ∂(φ_solid − ψ).
    member val Conductance: float[] = Dense.vector count

    /// ∂i / ∂c_electrolyte.
    member val LiquidSlope: float[] = Dense.vector count

    /// ∂i / ∂c_solid, on active sites.
    member val SolidSlope: float[] = Dense.vector activeEnd

/// By active site: where its potential lies between two branches, from 0 on that of lithiation to 1.
[<Sealed>]
type internal Branches(count: int) =
    /// Where intercalation takes it to be.
    member val Share: float[] = Pages.zeros count

    /// From intercalation: the volts between the branches.
    member val Gap: float[] = Pages.zeros count

    /// Where the current would bring it, and the derivative of that by the current.
    member val Wanted: float[] = Pages.zeros count

    member val Response: float[] = Pages.zeros count

/// What the reactions of a site read. A model fills Solid, Liquid and PotentialJump.
[<Sealed>]
type internal SiteValues(sites: Sites) =
    /// The concentration in the node behind each active site.
    member val Solid: float[] = Pages.zeros sites.ActiveEnd

    /// The electrolyte's concentration.
    member val Liquid: float[] = Pages.zeros sites.Count

    /// The same, but above zero also where a reduced model errs.
    member val Salt: float[] = Pages.zeros sites.Count

    /// ∂Δ / ∂c_electrolyte.
    member val SaltSlope: float[] = Pages.zeros sites.Count

    /// φ_solid − ψ.
    member val PotentialJump: float[] = Pages.zeros sites.Count

    /// Δ = φ_solid − φ_electrolyte.
    member val Overpotential: float[] = Pages.zeros sites.Count

    /// From intercalation: by how much an active site's concentration lies below its node's.
    member val Depletion: float[] = Pages.zeros sites.ActiveEnd

    /// From intercalation, where it finds a depletion: that for a unit of current.
    member val DepletionResistance: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    /// The depletion's derivatives, in the places of a current's. They are written only for a reaction that has asked
    /// for them.
    member val DepletionSlopes: Lazy<Currents> = lazy (Currents(sites.ActiveEnd, sites.ActiveEnd))

    /// From intercalation: the open-circuit potential there.
    member val Ocv: float[] = Pages.zeros sites.ActiveEnd

    /// From a porous electrode's spheres: the depletion for a unit of current.
    member val SphereResistance: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    /// From the SEI: the volts that a unit of current loses in it.
    member val FilmResistance: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    /// Those volts, which Overpotential is then left without.
    member val FilmDrop: Lazy<float[]> = lazy (Pages.zeros sites.ActiveEnd)

    member val Branches: Lazy<Branches> = lazy (Branches sites.ActiveEnd)

    /// Whether only the currents and their slopes are wanted. The iterations on each site then end a step earlier, as
    /// their last step is applied to those by its slope.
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

/// A rise x = F δΔ / (2 R T) of a side's potential: the one last tried, and a rest small enough to apply linearly.
/// It moves the sites that have a current weight.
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

/// One reaction on one patch. A solve starts with Begin, and each set of site values with Prepare. An evaluation then
/// calls Evaluate for each block, Collect, TotalCurrent until the charge balances, Advance, Write for each block, and
/// Follow. Blocks run in parallel.
[<AbstractClass>]
type internal Kernel(placement: Placement) =
    member _.Patch: Patch = placement.Patch
    member _.FirstState: int = placement.FirstState

    /// Takes the step, with the site values and the states of its first guess.
    abstract Begin: Conditions * guess: float[] -> unit
    default _.Begin(_: Conditions, _: float[]) : unit = ()

    abstract Prepare: unit -> unit
    default _.Prepare() : unit = ()

    /// Takes the site values.
    abstract Evaluate: chemistry: Chemistry * first: int * last: int -> unit
    default _.Evaluate(_: Chemistry, _: int, _: int) : unit = ()

    abstract Collect: unit -> unit
    default _.Collect() : unit = ()

    /// Solves the states with the side's potential raised by x. Returns the weighted current and its derivative by x.
    abstract TotalCurrent: Conditions * x: float -> struct (float * float)
    default _.TotalCurrent(_: Conditions, _: float) : struct (float * float) = struct (0.0, 0.0)

    /// Writes the new states.
    abstract Advance: Conditions * Shift * states: float[] -> unit
    default _.Advance(_: Conditions, _: Shift, _: float[]) : unit = ()

    /// Writes the currents, with derivatives in which the states follow.
    abstract Write: Conditions * Shift * SiteBlock * Currents -> unit
    default _.Write(_: Conditions, _: Shift, _: SiteBlock, _: Currents) : unit = ()

    /// Writes the new states that follow from the currents which the solid gives.
    abstract Follow: Conditions * fromSolid: float[] * states: float[] -> unit
    default _.Follow(_: Conditions, _: float[], _: float[]) : unit = ()

    /// Whether it has a current. If not, it only keeps states for intercalation, and they may have any sign.
    abstract Reacts: bool
    default _.Reacts: bool = true

    /// Corrects changes of current that were predicted site by site, where sites share a state.
    abstract Couple: changes: float32[] -> unit
    default _.Couple(_: float32[]) : unit = ()

    /// Whether its lithium comes from the active material. If not, its states hold it, or it is without end.
    abstract DrawsOnSolid: bool
    default _.DrawsOnSolid: bool = false

    /// The length of its states, padded.
    abstract StateCount: int
    default _.StateCount: int = 0

    /// So many of its first states are lithium that it holds, in mol/m³ of a unit of volume. The others are never
    /// negative.
    abstract LithiumCount: int
    default _.LithiumCount: int = 0

    /// If that lithium is metal: the first site of each deposit. Metal, too, is never negative.
    abstract Deposits: int[]
    default _.Deposits: int[] = [||]

    abstract Holdings: Holding list
    default _.Holdings: Holding list = []

    abstract Initialise: Chemistry * states: float[] -> unit
    default _.Initialise(_: Chemistry, _: float[]) : unit = ()

    /// Its patch's part of the reaction's columns. `area` is the cell's cross-section, in units of area.
    abstract Outputs: Chemistry * states: float[] * area: float -> float[]
    default _.Outputs(_: Chemistry, _: float[], _: float) : float[] = [||]

    /// The relative error of the states other than lithium, from their prediction and their last values.
    abstract Error: predicted: (int -> float) * last: float[] * states: float[] * dt: float -> float
    default _.Error(_: int -> float, _: float[], _: float[], _: float) : float = 0.0

/// A reaction: where it occurs, and its kernel there.
type internal Reaction = { Occurs: Patch -> bool; Columns: string list; Kernel: Placement -> Kernel }
