/// Diffusion in the spheres of a porous electrode. A site's node holds its sphere's mean concentration, and the states
/// hold the deviations from it along the radius. With the diffusivity frozen at a step's first guess, the deviations
/// are linear in the current, d = free − response · i. Intercalation then sees a concentration behind a diffusion
/// resistance, as it does on a cut cell.
module internal Multibat.Core.Spheres

open System

/// The nodes' radii are 1 − (1 − k / n) to this power, so that they crowd towards the surface, where the last lies.
let grading = 1.5

[<Sealed>]
type private SphereKernel(intervals: int, placement: Placement) =
    inherit Kernel(placement)
    let sites, patch, values, first = placement.Sites, placement.Patch, placement.Values, placement.FirstState
    let count, nodes = patch.Last - patch.First, intervals + 1
    let radii = Array.init nodes (fun k -> 1.0 - (1.0 - float k / float intervals) ** grading)
    let faces = [| 0.0; yield! Array.pairwise radii |> Array.map (fun (a, b) -> 0.5 * (a + b)); 1.0 |]
    let volumes = Array.pairwise faces |> Array.map (fun (a, b) -> b * b * b - a * a * a)
    let links = Array.init intervals (fun k -> 3.0 * faces[k + 1] * faces[k + 1] / (radii[k + 1] - radii[k]))
    let perNode () : float[] = Array.zeroCreate (count * nodes)
    let free, response, couplings, pivots = perNode (), perNode (), perNode (), Array.zeroCreate<float> nodes
    let mutable scale = 0.0

    /// Solves one sphere's tridiagonal system by the Thomas algorithm, for both `free` and `response`. Its nodes begin
    /// at the index `start`.
    let eliminate (start: int) : unit =
        for k in 0..intervals do
            let at, inner = start + k, (if k = 0 then 0.0 else couplings[start + k - 1])
            pivots[k] <- volumes[k] + inner + couplings[at]
            if k > 0 then
                let factor = inner / pivots[k - 1]
                pivots[k] <- pivots[k] - factor * inner
                free[at] <- free[at] + factor * free[at - 1]
                response[at] <- response[at] + factor * response[at - 1]
        for k in intervals .. -1 .. 0 do
            let at, outer = start + k, start + min intervals (k + 1)
            free[at] <- (free[at] + couplings[at] * free[outer]) / pivots[k]
            response[at] <- (response[at] + couplings[at] * response[outer]) / pivots[k]

    override _.Reacts: bool = false
    override _.StateCount: int = Simd.padded (count * nodes)

    override _.Begin(step: Conditions, guess: float[]) : unit =
        let material, resistance = step.Chemistry.Actives[patch.Material], values.SphereResistance.Value
        let cMax, sample = float material.MaxConcentration, sites.All[patch.First]
        let radius = 3.0 * float sample.Volume / sample.Area * step.Chemistry.VoxelSize
        let between (at: int) : float =
            let outer = if at % nodes = intervals then at else at + 1
            Math.Clamp(
                (values.Solid[patch.First + at / nodes] + 0.5 * (guess[first + at] + guess[first + outer])) / cMax,
                0.0,
                1.0
            )
        Property.evaluate material.Diffusivity (0, couplings.Length) between (fun at diffusivity _ ->
            let link = if at % nodes = intervals then 0.0 else links[at % nodes]
            couplings[at] <-
                if diffusivity > 0.0 then
                    step.Dt * diffusivity * link / (radius * radius)
                else
                    nan)
        scale <- step.Chemistry.InitialSaltConcentration
        for site in 0 .. count - 1 do
            let start, taken = site * nodes, step.Tau / float sites.All[patch.First + site].Volume
            for k in 0..intervals do
                free[start + k] <- volumes[k] * step.History[first + start + k]
                response[start + k] <- taken * ((if k = intervals then 1.0 else 0.0) - volumes[k])
            eliminate start
            resistance[patch.First + site] <- response[start + intervals]

    override _.Prepare() : unit =
        for site in 0 .. count - 1 do
            values.Solid[patch.First + site] <- values.Solid[patch.First + site] + free[site * nodes + intervals]

    override _.Follow(_: Conditions, current: float[], states: float[]) : unit =
        for site in 0 .. count - 1 do
            for at in site * nodes .. site * nodes + intervals do
                states[first + at] <- free[at] - response[at] * current[patch.First + site]

    override _.Error(predicted: int -> float, _: float[], states: float[], _: float) : float =
        let mutable sum = 0.0
        for at in 0 .. count * nodes - 1 do
            let gap = states[first + at] - predicted (first + at)
            sum <- sum + volumes[at % nodes] * gap * gap
        sqrt (sum / float count) / scale

let reaction (materials: Active[]) : Reaction =
    { Occurs = fun patch -> patch.Surface = Surface.Active && materials[patch.Material].RadialIntervals > 0
      Columns = []
      Kernel = fun placement -> SphereKernel(materials[placement.Patch.Material].RadialIntervals, placement) }
