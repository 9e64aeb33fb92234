namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// How the solid behind each active site damps its reaction. A current changes the concentration at the surface, which
/// opposes that current as a resistance in series would. The preconditioner uses this to eliminate the solid's
/// concentration.
[<AbstractClass>]
type internal SurfaceResponse(sites: Sites) =
    /// By site: the share of its conductance that is left with that resistance in series.
    member val Passed: float32[] = Pages.filled sites.Count 1.0f

    /// By site: the share of its node's residual of lithium that its reaction takes up.
    member val Uptake: float32[] = Pages.zeros sites.Count

    /// Finds `Passed` and `Uptake` at a shift, once the multigrid of the concentrations has been updated to it.
    /// `slopes` holds each site's ∂i/∂c of the solid, or 0 where that is negative. `allLevels` is false near the
    /// solution.
    abstract Update: shift: float * slopes: float32[] * allLevels: bool -> unit

/// The response on voxels, from a closed form that costs far less than a multigrid cycle.
[<Sealed>]
type internal VoxelResponse(workers: Workers, equations: Equations) =
    inherit SurfaceResponse(equations.Layout.Sites)

    /// The factor on the response of a half space. It gave the fewest iterations on the reference cases.
    static let halfSpaceFactor = 0.7

    /// A particle that fills evenly stores lithium as a layer would whose thickness is its volume over its surface. The
    /// factor on that thickness also gave the fewest iterations.
    static let particleDepthFactor = 1.5

    let layout, chemistry, sites = equations.Layout, equations.Chemistry, equations.Layout.Sites
    let patches = sites.Patches |> Array.filter (fun patch -> patch.Surface = Surface.Active)

    /// By site: the number of faces of its voxel.
    let faces =
        let counts = Pages.zerosBy<byte> workers layout.Slots.Count
        Scatter.run workers equations.SiteSums.ToActive.Scatter (fun slot _ -> counts[slot] <- counts[slot] + 1uy)
        Loops.init workers sites.ActiveEnd (fun site -> float32 (max 1uy counts[sites.Solid[site]]))

    /// The change of a face's concentration for a unit of current. It is that of a half space of voxels, but at least
    /// that of a particle that fills evenly.
    let concentrationPerCurrent (patch: Patch) (shift: float) : float32 =
        let medium = chemistry.Media[int (Chemistry.mediumOf chemistry.Sides patch.Material)]
        let law = medium.Diffusivity.Value
        let conductance = law.Factor * law.Property.At(medium.Initial / law.Unit) / chemistry.VoxelSize
        let behind = sqrt (0.25 * shift * shift + shift * conductance) - 0.5 * shift
        let depth = float (layout.NodesOf(chemistry, patch.Material)).Length / float (patch.Last - patch.First)
        float32 (halfSpaceFactor / min (shift + behind) (particleDepthFactor * shift * depth))

    override this.Update(shift: float, slopes: float32[], _: bool) : unit =
        for patch in patches do
            let own, one, passed, uptake =
                concentrationPerCurrent patch shift, Vector<float32>.One, this.Passed, this.Uptake
            let piece (first: int) (last: int) : unit =
                over32 (patch.First + first) (patch.First + last) (fun site ->
                    let left = one / (one + load32 faces site * load32 slopes site * own)
                    store32 passed site left
                    store32 uptake site ((one - left) / load32 faces site))
            workers.Ranges(patch.End - patch.First, Loops.Grain, piece)

/// The response on cut cells, from the shells themselves. If the overpotential rises evenly, the share x of that rise
/// that still drives each node's reaction solves (s M + L_D + slopes) x = s M 1. One multigrid cycle is enough for
/// that.
[<Sealed>]
type internal ShellResponse(workers: Workers, equations: Equations, concentrations: IMultigrid) =
    inherit SurfaceResponse(equations.Layout.Sites)

    /// The least value of `Passed`. The cycle's error can exceed a very small share, and must not uncouple a site
    /// altogether.
    static let leastPassed = 1e-6f

    let sites, count = equations.Layout.Sites, equations.Layout.Slots.Count
    let work, shares = Pages.zerosBy<float32> workers count, Pages.zerosBy<float32> workers count

    /// The sites in closed pores. Each of those follows its own pore, so only the diagonal of its node resists it.
    let enclosed = Loops.where workers sites.ActiveEnd (fun site -> not equations.Layout.Connected[sites.Liquid[site]])

    override this.Update(shift: float, slopes: float32[], allLevels: bool) : unit =
        if allLevels then
            let mass, passed, uptake = equations.Linearisation.Mass, this.Passed, this.Uptake
            over32 0 count (fun slot -> store32 work slot (load32 mass slot * float32 shift))
            concentrations.Solve(work, shares)
            Array.Clear work
            equations.SiteSums.ToActive.Add(slopes, 1.0f, work)
            let piece (first: int) (last: int) : unit =
                let solid, one, tiny = sites.Solid, Vector<float32>.One, Vector<float32> 1e-30f
                over32 first last (fun site ->
                    let share = Gather.Singles(shares, solid, site)
                    let left = Vector.MinNative(Vector.MaxNative(share, Vector<float32> leastPassed), one)
                    store32 passed site left
                    store32
                        uptake
                        site
                        ((one - left) * load32 slopes site / (Gather.Singles(work, solid, site) + tiny)))
            workers.Ranges(sites.ActiveEnd, SiteBlock.Size, piece)
            for site in enclosed do
                uptake[site] <- min (1.0f - leastPassed) (slopes[site] * concentrations.Shift[sites.Solid[site]])
                passed[site] <- 1.0f - uptake[site]
