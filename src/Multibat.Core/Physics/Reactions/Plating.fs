/// Plating and stripping (Hein and Latz 2016): the Butler-Volmer law with the exchange current k_p √c_e, whose anodic
/// branch is scaled by the coverage g = c⁴ / (c⁴ + c_v⁴). A deposit is a plated voxel, or the film on one active site.
/// Its amount c is eliminated by its own balance over a time step, c + τ (g(c) F − B) = c_old, where F and B sum the
/// branches of its sites. A film differs in two ways, so that nothing plates at Δ ≥ 0: it grows with g = 1, and
/// strips only while g F > B. Nucleation adds (1 − g) η_n to a film's Δ, with g from the start of the step. Of each
/// deposit's growth a fixed share is dead, and never strips.
module internal Multibat.Core.LithiumPlating

open System.Numerics
open Multibat.Core.Simd

/// Newton's method for a deposit's amount stops at this relative change.
let private tolerance = 1e-6

/// The most iterations of that method.
let private mostIterations = 50

/// The number of deposits in one parallel task.
[<Literal>]
let private Grain = 2048

/// Solves a deposit's balance u + L u⁴ / (1 + u⁴) = S for u = c / c_v. The loss L is what would strip at full coverage,
/// and the supply S is the old amount plus what plates. Multiplied by 1 + u⁴, the equation is convex above S − L, so
/// Newton's method converges monotonically from any upper bound of the root.
let private solve (loss: Vector<float>) (supply: Vector<float>) : Vector<float> =
    let zero, one = Vector<float>.Zero, Vector<float>.One
    let inline root4 (a: Vector<float>) : Vector<float> = Vector.SquareRoot(Vector.SquareRoot a)
    let d = supply - loss
    let d2 = d * d
    let mutable u = Vector.MinNative(supply, d + loss / (one + d2 * d2))
    if not (Vector.GreaterThanAll(d, Vector<float> 4.0)) then
        let short = Vector.LessThan(d, zero)
        u <- Vector.MinNative(supply, Vector.ConditionalSelect(short, root4 (Vector.Abs(supply / d)), u))
        // Near the time step in which the deposit runs out, neither of those upper bounds is close to the root.
        if Vector.LessThanAny(Vector.Abs d, Vector.MaxNative(loss * 0.5, Vector<float> 4.0)) then
            u <- Vector.MinNative(u, Vector.MaxNative(d, zero) + root4 (loss + one))
    let mutable left = mostIterations
    while left > 0 do
        let u3 = u * u * u
        let change = (u3 * u * (u - d) + (u - supply)) / (u3 * (u * 5.0 - d * 4.0) + one)
        u <- u - change
        left <- if Vector.GreaterThanAny(Vector.Abs change, u * tolerance) then left - 1 else 0
    u

[<Sealed>]
type private PlatingKernel(reversibility: float, nucleation: float, placement: Placement) =
    inherit Kernel(placement)
    let workers, sites, patch = placement.Workers, placement.Sites, placement.Patch
    let branches, isFilm, first = ButlerVolmer placement, patch.Surface = Surface.Active, placement.FirstState
    let starts = if isFilm then [| patch.First .. patch.Last |] else sites.NodeStarts patch
    let count = starts.Length - 1
    let perDeposit () : float[] = Dense.vector count

    // Each deposit's anodic (out) and cathodic (in) currents. Those of connected sites move with the side's potential
    // shift; those in enclosed pores stay fixed.
    let movingOut, movingIn, fixedOut, fixedIn = perDeposit (), perDeposit (), perDeposit (), perDeposit ()

    // For each deposit: the coverage g; the factor 1 / (1 + τ F g′) by which its depletion reduces the current's
    // derivatives; its new amount; and the derivative of its current by the shift x, which lowers that amount.
    let coverage, damping, amount, fall = perDeposit (), perDeposit (), perDeposit (), perDeposit ()

    let perSite (values: float[]) : float[] =
        if isFilm then values else Pages.filled (patch.End - patch.First) 1.0
    let siteCoverage, siteDamping = perSite coverage, perSite damping
    let shared = Grid.where count (fun deposit -> starts[deposit + 1] - starts[deposit] > 1)
    let mutable anodicFactor = 1.0

    /// For each site on plated voxels, the index of its deposit.
    let owners =
        [| for deposit in 0 .. (if isFilm then -1 else count - 1) do
               for _ in starts[deposit] .. starts[deposit + 1] - 1 -> deposit |]

    let weight =
        Dense.init count (fun deposit -> Array.max sites.CurrentWeight[starts[deposit] .. starts[deposit + 1] - 1])

    /// The area over which a deposit has its vanishing thickness. For plated voxels that is their number.
    let extent =
        Array.init (padded count) (fun k ->
            if isFilm && k < count then sites.Area[starts[k]]
            elif k < count then float sites.All[starts[k]].Volume
            else 1.0)

    /// The offset from a deposit's state to that of its dead lithium; 0 if plating is fully reversible.
    let dead = if reversibility < 1.0 then padded count else 0

    let nucleates = isFilm && nucleation > 0.0
    let nucleationOverpotentials = Pages.zeros<float>(if nucleates then padded count else 0)

    /// c_v for a unit of extent, in mol/m³ of a voxel.
    let vanishingOf (chemistry: Chemistry) : float =
        float chemistry.Lithium.VanishingThickness
        / (chemistry.VoxelSize * float chemistry.Lithium.MolarVolume)

    /// Solves the balances of a range of deposits at the shift x. Returns their weighted current and its derivative.
    let solveDeposits (step: Conditions) (x: float) (from: int) (until: int) : struct (float * float) =
        let vanishing, transfer, tau = vanishingOf step.Chemistry, step.Chemistry.LithiumTransfer, step.Tau
        let zero, one, up, down = Vector<float>.Zero, Vector<float>.One, transfer.Up x, transfer.Down x
        let mutable current = zero
        let mutable slope = zero
        for i in from .. Vector<float>.Count .. until - 1 do
            let out, into, unit = load movingOut i * up, load movingIn i * down, load extent i * vanishing
            let scale = one / unit
            let loss, gain = (out + load fixedOut i) * scale * tau, (into + load fixedIn i) * scale * tau
            let before = load step.History (first + i) * scale
            let before4 = (before * before) * (before * before)
            let strips =
                if isFilm then
                    Vector.GreaterThan(before4 * loss, (one + before4) * gain)
                else
                    Vector<int64>.AllBitsSet
            let mutable u = before
            let mutable g = zero
            let mutable damp = zero
            if not (Vector.EqualsAll(strips, Vector<int64>.Zero)) then
                u <- solve loss (before + gain)
                let u3 = u * u * u
                let inverse = one / (one + u3 * u)
                g <- u3 * u * inverse
                damp <- one / (one + loss * u3 * inverse * inverse * 4.0)
            if isFilm then
                let grows = Vector.LessThanOrEqual(loss, gain)
                u <- Vector.ConditionalSelect(grows, before + gain - loss, Vector.ConditionalSelect(strips, u, before))
                g <- Vector.ConditionalSelect(grows, one, Vector.ConditionalSelect(strips, g, gain / loss))
                damp <- Vector.ConditionalSelect(grows, one, Vector.ConditionalSelect(strips, damp, zero))
            let response = damp * (g * out * (2.0 * transfer.Anodic) + into * (2.0 * transfer.Cathodic))
            store amount i (u * unit)
            store coverage i g
            store damping i damp
            store fall i response
            current <- current + load weight i * (g * out - into)
            slope <- slope + load weight i * response
        Vector.Sum current, Vector.Sum slope

    override _.StateCount: int = padded count + dead
    override _.LithiumCount: int = count + dead
    override val Deposits: int[] = starts[.. count - 1]

    override this.Holdings: Holding list =
        [ { Film = Film.Plated; First = first; Sites = this.Deposits }
          if dead > 0 then
              { Film = Film.Dead; First = first + dead; Sites = this.Deposits } ]

    override _.Begin(step: Conditions, _: float[]) : unit =
        over 0 nucleationOverpotentials.Length (fun i ->
            let u = load step.History (first + i) / (load extent i * vanishingOf step.Chemistry)
            store nucleationOverpotentials i (Vector<float> nucleation / (Vector<float>.One + u * u * u * u)))

    /// Plated voxels are full, and films empty.
    override _.Initialise(chemistry: Chemistry, states: float[]) : unit =
        for k in 0 .. count - 1 do
            states[first + k] <- if isFilm then 0.0 else extent[k] / float chemistry.Lithium.MolarVolume

    override _.Evaluate(chemistry: Chemistry, from: int, until: int) : unit =
        let liquid, rateConstant = placement.Values.Salt, chemistry.Lithium.PlatingRateConstant
        let inline nucleationAt (i: int) : Vector<float> =
            if nucleates then
                load nucleationOverpotentials (i - patch.First)
            else
                Vector<float>.Zero
        branches.SetMetal(
            chemistry,
            from,
            until,
            (fun i -> Vector.SquareRoot(load liquid i) * rateConstant),
            nucleationAt
        )

    override _.Collect() : unit =
        let forward, backward, moves, start = branches.Forward, branches.Backward, sites.CurrentWeight, patch.First
        let ofFilms (from: int) (until: int) : unit =
            over from until (fun i ->
                let isFixed, zero = Vector.Equals(load weight i, Vector<float>.Zero), Vector<float>.Zero
                store movingOut i (Vector.ConditionalSelect(isFixed, zero, load forward i))
                store movingIn i (Vector.ConditionalSelect(isFixed, zero, load backward i))
                store fixedOut i (Vector.ConditionalSelect(isFixed, load forward i, zero))
                store fixedIn i (Vector.ConditionalSelect(isFixed, load backward i, zero)))
        let ofVoxels (from: int) (until: int) : unit =
            for sums in [| movingOut; movingIn; fixedOut; fixedIn |] do
                System.Array.Clear(sums, from, min count until - from)
            let owners, movingOut, movingIn = owners, movingOut, movingIn
            for own in starts[from] - start .. starts[min count until] - start - 1 do
                let deposit, moving = at owners own, at moves (start + own) <> 0.0
                let out, into = (if moving then movingOut else fixedOut), (if moving then movingIn else fixedIn)
                put out deposit (at out deposit + at forward own)
                put into deposit (at into deposit + at backward own)
        workers.Ranges(padded count, Grain, (if isFilm then ofFilms else ofVoxels))

    override _.TotalCurrent(step: Conditions, x: float) : struct (float * float) =
        anodicFactor <- step.Chemistry.LithiumTransfer.Up x
        workers.MapRanges(padded count, Grain, solveDeposits step x)
        |> Array.fold (fun (struct (a, b)) (struct (c, d)) -> struct (a + c, b + d)) (struct (0.0, 0.0))

    override _.Advance(step: Conditions, shift: Shift, states: float[]) : unit =
        let rest, zero, history = step.Tau * shift.Rest, Vector<float>.Zero, step.History
        let piece (from: int) (until: int) : unit =
            over from until (fun i ->
                let left, own = Vector.MaxNative(load amount i - load fall i * rest, zero), first + i
                let dying = Vector.MaxNative(left - load history own, zero) * (1.0 - reversibility)
                store states own (left - dying)
                if dead > 0 then
                    store states (own + dead) (load history (own + dead) + dying))
        workers.Ranges(padded count, Grain, piece)
        let owners, coverage, damping, siteCoverage, siteDamping = owners, coverage, damping, siteCoverage, siteDamping
        Loops.each workers owners.Length (fun own ->
            put siteCoverage own (at coverage (at owners own))
            put siteDamping own (at damping (at owners own)))
        System.Array.Clear(states, first + count, padded count - count)

    override _.Write(step: Conditions, shift: Shift, block: SiteBlock, target: Currents) : unit =
        let chemistry, start = step.Chemistry, patch.First
        let inline covered (i: int) : Vector<float> = load siteCoverage (i - start)
        let inline damped (i: int) : Vector<float> = load siteDamping (i - start)
        let inline finish (i: int) (current: Vector<float>) (_: Vector<float>) (_: Vector<float>) : unit =
            block.Put(target.Current, i, current)
        branches.Write(chemistry, chemistry.LithiumTransfer, 0.5, shift, block, target, covered, damped, finish)

    /// The slopes assume that all sites of a plated voxel change alike. This lets them compete for its lithium.
    override _.Couple(changes: float32[]) : unit =
        let inline out (site: int) : float =
            branches.Forward[site - patch.First]
            * (if sites.CurrentWeight[site] <> 0.0 then anodicFactor else 1.0)
        Loops.each workers shared.Length (fun k ->
            let from, until, damp = starts[shared[k]], starts[shared[k] + 1] - 1, damping[shared[k]]
            let mutable sum = 0.0
            let mutable rate = 0.0
            for site in from..until do
                sum <- sum + float changes[site]
                rate <- rate + out site
            for site in from..until do
                changes[site] <- float32 ((float changes[site] - out site / rate * (1.0 - damp) * sum) / damp))

/// On plated voxels.
let stripping (model: CellModel) : Reaction =
    let value (name: string) : float =
        Parameters.valueOf model $"materials.lithium.{name}"
    { Occurs = fun patch -> patch.Surface = Surface.Plated
      Columns = []
      Kernel = fun placement -> PlatingKernel(value "reversibility", value "nucleation_overpotential_V", placement) }

/// On the bare active material of one side.
let film (model: CellModel) (side: int) : Reaction =
    { stripping model with
        Occurs = fun patch -> patch.Surface = Surface.Active && patch.Side = side }
