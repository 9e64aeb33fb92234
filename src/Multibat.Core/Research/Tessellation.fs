namespace Multibat.Core.Research

open System.Collections.Generic
open Multibat.Core

/// A flat convex side of a cell.
[<Sealed>]
type LaguerreFacet internal (facet: Facet) =
    let area, centroid = Laguerre.measure facet

    /// The cell on the other side; None on the box.
    member _.Neighbour: int option = if facet.Neighbour < 0 then None else Some facet.Neighbour

    member _.Area: float = area
    member _.Centroid: Vector3D = Vector3D.Of centroid

    /// In order around the facet.
    member _.Corners: Vector3D list = [ for corner in facet.Corners -> Vector3D.Of corner ]

/// The convex cell around one ball.
[<Sealed>]
type LaguerreCell internal (polytope: Polytope) =
    member _.Volume: float = polytope.Volume
    member _.Centroid: Vector3D = Vector3D.Of polytope.Centroid
    member val Facets: LaguerreFacet list = [ for facet in polytope.Facets -> LaguerreFacet facet ]

/// A box divided into cells, in the order of a packing's balls.
[<Sealed>]
type Tessellation internal (packing: SpherePacking, polytopes: Polytope[]) =
    member internal _.Polytopes: Polytope[] = polytopes
    member _.Packing: SpherePacking = packing
    member val Cells: IReadOnlyList<LaguerreCell> = System.Array.AsReadOnly(Array.map LaguerreCell polytopes)

/// Two cells with a common facet; First is the lower index.
[<Sealed>]
type ContactEdge internal (contact: Contact) =
    member _.First: int = contact.A
    member _.Second: int = contact.B
    member _.Area: float = contact.Area

    /// The facet's centroid.
    member _.At: Vector3D = Vector3D.Of contact.At

/// Tessellations and their contact graphs.
/// <example><code>
/// let cells = SpherePacking.draw 1 (Vector3D(40.0, 40.0, 40.0)) 3.0 0.2 |> Tessellation.laguerre
/// let contacts = Tessellation.contacts 1 0.3 cells
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Tessellation =

    /// A facet is dropped below this share of its cell's volume to the power 2/3. Cells that meet in an edge or a
    /// corner, as on a lattice, may get such a facet from rounding alone.
    let private leastFacetShare = 1e-10

    /// Cell i holds the points x of the box with |x − c_i|² − r_i² ≤ |x − c_j|² − r_j² for all j.
    let laguerre (packing: SpherePacking) : Tessellation =
        let spheres = [| for ball in packing.Balls -> { Centre = ball.Centre.Point; Radius = ball.Radius } |]
        let withoutSlivers (cell: Polytope) : Polytope =
            let least = leastFacetShare * cell.Volume ** (2.0 / 3.0)
            { cell with
                Facets = cell.Facets |> Array.filter (fun facet -> fst (Laguerre.measure facet) > least) }
        let cells = Laguerre.tessellate (Options.workers Options.defaults) packing.Box.Point spheres
        Tessellation(packing, Array.map withoutSlivers cells)

    /// Every pair of cells with a common facet.
    let neighbours (tessellation: Tessellation) : ContactEdge list =
        [ for contact in ContactGraph.candidates tessellation.Polytopes -> ContactEdge contact ]

    /// Which particles touch: the minimum spanning tree under the cost distance / area, and each other pair of
    /// neighbours with the chance probability · area / mean area.
    let contacts (seed: int) (probability: float) (tessellation: Tessellation) : ContactEdge list =
        Require.within "probability" 0.0 1.0 probability
        let cells, random = tessellation.Polytopes, Streams.create seed Streams.Purpose.Graph 0
        [ for contact in ContactGraph.draw random cells (ContactGraph.candidates cells) probability ->
              ContactEdge contact ]
