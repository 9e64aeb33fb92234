/// Finds the particle volume at which a realisation has the solid fraction asked for.
module internal Multibat.Core.Structure

open System

/// A realisation as voxels, at one ratio of particle volume to cell volume.
type Trial =
    {
        Filling: float
        Owner: int[]
        Solid: bool[]
        Fraction: float
        /// -1 if the solid does not reach through the electrode, 1 if the pores do not, otherwise 0.
        Fault: int
    }

/// Keeps the largest cluster of one value and flips the others. Tells whether it reaches from collector to separator.
let private keepLargest (team: Team) (shape: Shape, periodic: bool) (mask: bool[]) (value: bool) : bool =
    let labels = Clusters.labelAround team shape (fun _ -> periodic) (fun a b -> mask[a] = value && mask[b] = value)
    let largest = Clusters.largest labels mask value
    Loops.each team mask.Length (fun voxel ->
        if labels[voxel] <> largest then
            mask[voxel] <- not value)
    let plane = shape.X * shape.Y
    largest >= 0 && largest < plane && Array.IndexOf(labels, largest, labels.Length - plane) >= 0

/// Smooths painted particles. Fragments that the box cuts off are dropped, and pores that smoothing closes are filled.
let trial (team: Team) (generator: Generator, periodic: bool) (filling: float) (owner: int[]) : Trial =
    let size, radius = generator.Size, generator.SmoothingRadius / generator.VoxelSize
    let painted, margin = owner |> Loops.map team (fun particle -> particle >= 0), 2 * int radius + 1
    let solid =
        if periodic && radius >= 1.0 then
            Periodic.pad team size margin painted
            |> Distance.close team (Periodic.widened size margin) radius
            |> Periodic.crop size margin
        else
            Distance.close team size radius painted
    let solidSpans = keepLargest team (size, periodic) solid true
    let poresSpan = keepLargest team (size, periodic) solid false
    { Filling = filling
      Owner = owner
      Solid = solid
      Fraction = Loops.sum team solid.Length (fun voxel -> if solid[voxel] then 1.0 else 0.0) / float solid.Length
      Fault =
        if not solidSpans then -1
        elif not poresSpan then 1
        else 0 }

/// The least filling that is tried. Below it, particles are spikes between their contacts.
let private lowest = 0.25

/// The sound trial nearest to a fraction, by secant steps inside a shrinking bracket.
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
        if better |> Option.exists (fun b -> miss b < 1e-3) || above - below < 2e-3 then
            better
        else
            let slope =
                match last with
                | Some before -> (current.Fraction - before.Fraction) / (filling - before.Filling)
                | None -> 0.9 * current.Fraction / filling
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
        |> Seq.tryFind (fun best -> abs (best.Fraction - wanted) <= 0.005)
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

let electrodeOf (generator: Generator, periodic: bool) (found: Trial) : Electrode =
    Raster.spreadOwners generator.Size found.Solid found.Owner
    let phases = found.Solid |> Array.map (fun solid -> if solid then Phase.Active else Phase.Pore)
    Electrode(generator.Size, generator.VoxelSize, phases, Some found.Owner, periodic, Filler.None, None, Makeup.Plain)

/// The paper's electrode, as if cut from a scan. Its solid and its pores are each one cluster that reaches from
/// collector to separator.
let generate (team: Team) (generator: Generator) : Electrode =
    Generator.validate generator
    let trials (attempt: int) : float -> Trial =
        let realisation =
            Realisation.draw team generator (Streams.derive generator.Seed Streams.Purpose.Attempt attempt)
        fun filling -> trial team (generator, false) filling (Realisation.paint team generator.Size realisation filling)
    // A box of a few particles can miss by chance, and is cheap to draw again.
    let attempts = Math.Clamp(1_000_000 / generator.Size.Count, 1, 30)
    find generator (attempts, trials) (Realisation.filling generator, 1.6)
    |> electrodeOf (generator, false)
