/// Finds the particle volume at which a realisation has the solid fraction asked for.
module internal Multibat.Core.Structure

open System

/// A realisation as voxels, at one ratio of particle volume to cell volume.
type Trial =
    {
        Filling: float
        /// Gives the particle in each voxel as it was painted, or -1.
        Owners: Workers -> int[]
        Solid: BitImage
        Fraction: float
        /// -1 if the solid does not reach through the electrode, 1 if the pores do not, otherwise 0.
        Fault: int
    }

/// Closes the gaps that are narrower than a ball of the given radius in voxels.
let private smooth (workers: Workers) (periodic: bool) (radius: float) (painted: BitImage) : BitImage =
    let size, margin = painted.Shape, 2 * int radius + 1
    if radius < 1.0 then
        painted
    elif periodic then
        Periodic.pad workers size margin (BitImage.toMask workers painted)
        |> Distance.close workers (Periodic.widened size margin) radius
        |> Periodic.crop size margin
        |> BitImage.ofMask workers size
    else
        BitImage.toMask workers painted
        |> Distance.close workers size radius
        |> BitImage.ofMask workers size

/// Smooths painted particles. Fragments that the box cuts off are dropped, and pores that smoothing closes are filled.
let trial
    (workers: Workers)
    (generator: Generator, periodic: bool)
    (filling: float)
    (painted: BitImage, owners: Workers -> int[])
    : Trial =
    let smoothed = smooth workers periodic (generator.SmoothingRadius / generator.VoxelSize) painted
    let solidSpans = RunClusters.keepLargest workers periodic smoothed
    let pores = BitImage.complement workers smoothed
    let poresSpan = RunClusters.keepLargest workers periodic pores
    let solid = BitImage.complement workers pores
    { Filling = filling
      Owners = owners
      Solid = solid
      Fraction = float (solid.Count()) / float generator.Size.Count
      Fault =
        if not solidSpans then -1
        elif not poresSpan then 1
        else 0 }

/// The least filling that is tried. Below it, particles are spikes between their contacts.
let private lowest = 0.25

/// A search ends once the solid fraction is within this of its target.
let private aim = 1e-3

/// It also ends once its bracket of fillings is narrower than this.
let private narrowestBracket = 2e-3

/// Its first step assumes that the solid fraction grows as this power of the filling.
let private firstElasticity = 0.9

/// An attempt succeeds if its solid fraction is within this of the target.
let private tolerance = 0.005

/// The most realisations that are drawn to reach a solid fraction.
let mostAttempts = 30

/// The trial nearest to a solid fraction among those whose solid and pores both percolate. It is found by the secant
/// method, safeguarded by bisection.
let private search (tryFilling: float -> Trial) (start: float, highest: float) (wanted: float) : Trial option =
    let miss (candidate: Trial) : float = abs (candidate.Fraction - wanted)
    let rec refine (low: float, high: float) (last: Trial option) (filling: float) (best: Trial option) : Trial option =
        let current = tryFilling filling
        let better =
            if current.Fault = 0 && best |> Option.forall (fun b -> miss current < miss b) then
                Some current
            else
                best
        let tooSolid = current.Fault > 0 || (current.Fault = 0 && current.Fraction > wanted)
        let below, above = if tooSolid then low, filling else filling, high
        if better |> Option.exists (fun b -> miss b < aim) || above - below < narrowestBracket then
            better
        else
            let slope =
                match last with
                | Some before -> (current.Fraction - before.Fraction) / (filling - before.Filling)
                | None -> firstElasticity * current.Fraction / filling
            let secant = filling + (wanted - current.Fraction) / slope
            let next =
                if current.Fault = 0 && secant > below && secant < above then
                    secant
                else
                    0.5 * (below + above)
            refine (below, above) (Some current) next better
    refine (lowest, highest) None start None

/// The first of some attempts that reaches the solid fraction. `trials` gives an attempt's trial at any filling, from
/// `start` up to `highest`.
let find (generator: Generator) (attempts: int, trials: int -> float -> Trial) (start: float, highest: float) : Trial =
    let wanted, size = generator.SolidFraction, generator.Size
    let found =
        Seq.init attempts (fun attempt -> search (trials attempt) (start, highest) wanted)
        |> Seq.choose id
        |> Seq.tryFind (fun best -> abs (best.Fraction - wanted) <= tolerance)
    match found with
    | Some best -> best
    | None ->
        let first = trials 0
        let remedy = "A larger size or a smaller particle_radius_um holds more particles, and reaches more."
        match search first (lowest + 0.001, highest) 0.0, search first (highest - 0.001, highest) 1.0 with
        | Some least, Some most ->
            let show (bound: Trial) : string =
                Require.show (Math.Round(bound.Fraction, 2))
            Require.fail
                "electrode.solid_fraction"
                $"of {Require.show wanted} cannot be reached with solid and pores both connected. \
                  The reachable range is about {show least} to {show most}. {remedy}"
        | _ ->
            Require.fail "electrode.size" $"of {size} holds no electrode with solid and pores both connected. {remedy}"

/// The particle in each voxel of a trial's solid, and -1 in its pores.
let ownersOf (found: Trial) (workers: Workers) : int[] =
    let owners = found.Owners workers
    Raster.spreadOwners found.Solid.Shape (BitImage.toMask workers found.Solid) owners
    owners

let electrodeOf
    (workers: Workers)
    (generator: Generator, periodic: bool)
    (found: Trial)
    (owners: Workers -> int[])
    : Electrode =
    let phases = BitImage.toPhases workers found.Solid
    Electrode(
        generator.Size,
        generator.VoxelSize,
        phases,
        Some owners,
        periodic,
        UnresolvedBinder.None,
        None,
        Composition.Plain
    )

/// A box of a few particles can miss its solid fraction by chance, and is cheap to draw again. All attempts together
/// have at most this many voxels.
let private attemptBudget = 1_000_000

/// The largest filling that is tried for the paper's electrode.
let private highestFilling = 1.6

/// The paper's electrode, as if cut from a scan. Its solid and its pores are each one cluster that reaches from
/// collector to separator.
let generate (workers: Workers) (generator: Generator) : Electrode =
    Generator.validate generator
    let trials (attempt: int) : float -> Trial =
        let realisation =
            Realisation.draw workers generator (Streams.derive generator.Seed Streams.Purpose.Attempt attempt)
        fun filling ->
            let owners = Realisation.paint workers generator.Size realisation filling
            let painted =
                owners
                |> Loops.map workers (fun particle -> particle >= 0)
                |> BitImage.ofMask workers generator.Size
            trial workers (generator, false) filling (painted, (fun _ -> owners))
    let attempts = Math.Clamp(attemptBudget / generator.Size.Count, 1, mostAttempts)
    let found = find generator (attempts, trials) (Realisation.filling generator, highestFilling)
    let owners = ownersOf found workers
    electrodeOf workers (generator, false) found (fun _ -> owners)
