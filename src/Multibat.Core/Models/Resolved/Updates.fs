namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// The size of an update in volts.
[<Struct>]
type internal UpdateSize =
    {
        Largest: float
        /// The measure that is compared with the tolerance. On voxels it is the largest entry.
        Error: float
    }

/// Measures Newton's updates, and applies them so that a state stays within its physical bounds. A node's room is the
/// distance from its concentration to such a bound.
[<Sealed>]
type internal Updates(workers: Workers, layout: Layout, chemistry: Chemistry) =
    /// An update is damped until it changes the potential across any site by at most this many R T / F.
    static let mostSwing = 3.0

    /// An update leaves a node at least this share of its room.
    static let roomAfterUpdate = 0.1

    /// An extrapolated guess leaves a node at least this share of its room.
    static let roomAfterGuess = 0.2

    /// On cut cells, the largest entry belongs to some sliver, closed pore or barely attached grain, which converges
    /// slowly and carries next to no current. That entry may exceed the tolerance by this factor, while the root mean
    /// square over all nodes must stay below it by the same factor.
    static let outlierFactor = 4.0

    /// This share of the initial salt concentration is added to a node's room when an update is measured, so that the
    /// measure stays finite at a bound.
    static let roomFloor = 1e-3

    let slots, sites = layout.Slots, layout.Sites

    let ceiling =
        let roundedDown (medium: Conduction) : float32 =
            let nearest = float32 (min 1e30 medium.Ceiling)
            if float nearest > medium.Ceiling then MathF.BitDecrement nearest else nearest
        let values = Array.map roundedDown chemistry.Media
        layout.Media |> Loops.map workers (fun medium -> values[int medium])

    /// Within this share of its range from a bound, a solid node's reactions feel the barrier (see `Barrier`). It is 0
    /// with accurate surfaces, where the barrier acts on the surface's concentration instead.
    let wallShare = if chemistry.AccurateSurfaces then 0.0 else 2.5 * Barrier.Width

    /// Below this concentration, in mol/m³, a pore's reactions feel the barrier.
    let drySalt = 2.0 * Barrier.DryShare * chemistry.InitialSaltConcentration

    /// A new concentration that leaves at least a share of the old one's room to either bound.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let confined (share: float) (slot: int) (old: Vector<float>) (wanted: Vector<float>) : Vector<float> =
        // A dry pore's old concentration is at least this share of its new one. If it got its salt back at once, it
        // would react at the whole overpotential that its barrier had held.
        let dryRecovery = 0.75
        let full, dry = loadWide ceiling slot, Vector<float> drySalt
        // The electrolyte has no upper bound, which `ceiling` holds as 1e30.
        let isSolid = Vector.LessThan(full, Vector<float> 1e29)
        let wall = Vector.ConditionalSelect(isSolid, full * wallShare, dry)
        let isDry = Vector.AndNot(Vector.LessThan(old, dry), isSolid)
        let highest = Vector.ConditionalSelect(isDry, old / dryRecovery, full - Barrier.kept share wall (full - old))
        Vector.MaxNative(Barrier.kept share wall old, Vector.MinNative(wanted, highest))

    /// By slot: the concentration that cannot be passed.
    member _.Ceiling: float32[] = ceiling

    /// The size of an update in volts. A change of concentration counts as R T / F times its share of the node's room,
    /// and at least as 1 V for the whole range of the active material.
    member _.Measure(c: float[], update: float32[][]) : UpdateSize =
        let floor, thermal =
            Vector<float>(roomFloor * chemistry.InitialSaltConcentration), Vector<float> chemistry.ThermalVoltage
        let slope = Vector<float>(1.0 / float chemistry.Actives[0].MaxConcentration)
        let piece (first: int) (last: int) : struct (float * float) =
            let dc, dp, ceiling = update[0], update[1], ceiling
            let mutable most = Vector<float>.Zero
            let mutable squares = Vector<float>.Zero
            for slot in first .. Vector<float>.Count .. last - 1 do
                let room = Vector.Abs(Vector.MinNative(load c slot, loadWide ceiling slot - load c slot))
                let ofConcentration = Vector.Abs(loadWide dc slot) * Vector.MaxNative(thermal / (room + floor), slope)
                let ofPotential =
                    if slot < dp.Length - Width then
                        Vector.Abs(loadWide dp slot)
                    else
                        Vector<float>.Zero
                let volts = Vector.MaxNative(ofConcentration, ofPotential)
                most <- Vector.MaxNative(most, volts)
                // Unlike the maximum, this sum keeps a NaN.
                squares <- squares + ofConcentration * ofConcentration + ofPotential * ofPotential
            largestLane most, Vector.Sum squares
        let pieces = workers.MapRanges(slots.Count - Width, Loops.Grain, piece)
        let squares = pieces |> Array.sumBy (fun (struct (_, own)) -> own)
        let most = pieces |> Array.fold (fun found (struct (own, _)) -> max found own) 0.0
        if Double.IsNaN squares then
            { Largest = nan; Error = nan }
        elif chemistry.CutCells then
            { Largest = most
              Error = max (most / outlierFactor) (outlierFactor * sqrt (squares / float slots.Count)) }
        else
            { Largest = most; Error = most }

    /// Subtracts an update, damped. Returns the share of it that was taken.
    member _.Subtract(state: State, update: float32[][]) : float =
        let c, p, dc, dp = state.Differential[0], state.Potentials, update[0], update[1]
        let swingOf (first: int) (last: int) : float =
            let solid, liquid = sites.Solid, sites.Liquid
            let mutable most = Vector<float32>.Zero
            for site in first .. Vector<float32>.Count .. last - 1 do
                most <- Vector.Max(most, Vector.Abs(Gather.Singles(dp, solid, site) - Gather.Singles(dp, liquid, site)))
            largestLane (Vector.Max(Vector.WidenLower most, Vector.WidenUpper most))
        let swing = workers.MapRanges(sites.Count, Loops.Grain, swingOf) |> Array.fold (fun a b -> Math.Max(a, b)) 0.0
        let share = 1.0 / max 1.0 (swing / (mostSwing * chemistry.ThermalVoltage))
        let piece (first: int) (last: int) : unit =
            over first last (fun slot ->
                let own = load c slot
                store c slot (confined roomAfterUpdate slot own (own - loadWide dc slot * share)))
            over first (min last (p.Length - Width)) (fun slot ->
                store p slot (fma (loadWide dp slot) (Vector<float> -share) (load p slot)))
        workers.Ranges(slots.Count - Width, Loops.Grain, piece)
        share

    /// Pulls a guess back to within reach of the last concentrations.
    member _.Restrain(before: float[], c: float[]) : unit =
        let piece (first: int) (last: int) : unit =
            over first last (fun slot -> store c slot (confined roomAfterGuess slot (load before slot) (load c slot)))
        workers.Ranges(slots.Count - Width, Loops.Grain, piece)

    /// Adds a shift to the potentials of each whole body. The last collector stays at 0 V.
    member _.ShiftBodies(p: float[], shiftOf: Body -> float) : unit =
        let piece (first: int) (last: int) : unit =
            let p, bodies = p, layout.Bodies
            let working, liquid = Vector<float>(shiftOf Body.Working), Vector<float>(shiftOf Body.Electrolyte)
            let isWorking, isLiquid = Vector<int64>(int64 Body.Working), Vector<int64>(int64 Body.Electrolyte)
            over first last (fun slot ->
                let body = loadBytes bodies slot
                let shift =
                    (Vector.AsVectorDouble(Vector.Equals(body, isWorking)) &&& working)
                    ||| (Vector.AsVectorDouble(Vector.Equals(body, isLiquid)) &&& liquid)
                store p slot (load p slot + shift))
        workers.Ranges(p.Length - Width, Loops.Grain, piece)
