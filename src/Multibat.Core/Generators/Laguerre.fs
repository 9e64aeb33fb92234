namespace Multibat.Core

/// A flat convex side of a polytope.
type internal Facet =
    {
        /// The cell on the other side; -1 on the box.
        Neighbour: int
        /// In order around the facet.
        Corners: Point[]
    }

/// A convex cell of a tessellation.
type internal Polytope = { Facets: Facet[]; Volume: float; Centroid: Point }

/// The Laguerre tessellation: a point belongs to the sphere with the least |x − centre|² − radius².
module internal Laguerre =

    /// The area and centroid of a facet.
    let measure (facet: Facet) : float * Point =
        let corners = facet.Corners
        let mutable area = 0.0
        let mutable moment = Point()
        for k in 2 .. corners.Length - 1 do
            let part = 0.5 * (corners[k - 1] -. corners[0]).Cross(corners[k] -. corners[0]).Length
            area <- area + part
            moment <- moment +. (corners[0] +. corners[k - 1] +. corners[k]) *. (part / 3.0)
        area, (if area > 0.0 then moment *. (1.0 / area) else corners[0])

    let private ofFacets (inside: Point) (facets: Facet[]) : Polytope =
        let mutable volume = 0.0
        let mutable moment = Point()
        for facet in facets do
            for k in 2 .. facet.Corners.Length - 1 do
                let a, b, c = facet.Corners[0] -. inside, facet.Corners[k - 1] -. inside, facet.Corners[k] -. inside
                let part = abs (a.Cross(b).Dot c) / 6.0
                volume <- volume + part
                moment <- moment +. (a +. b +. c) *. (part / 4.0)
        { Facets = facets
          Volume = volume
          Centroid = inside +. moment *. (1.0 / volume) }

    let private walls (box: Point) : Facet[] =
        let corner (bits: int) : Point =
            Point(box.X * float (bits &&& 1), box.Y * float (bits >>> 1 &&& 1), box.Z * float (bits >>> 2))
        [| [| 0; 1; 3; 2 |]
           [| 4; 5; 7; 6 |]
           [| 0; 1; 5; 4 |]
           [| 2; 3; 7; 6 |]
           [| 0; 2; 6; 4 |]
           [| 1; 3; 7; 5 |] |]
        |> Array.map (fun bits -> { Neighbour = -1; Corners = Array.map corner bits })

    /// Sutherland-Hodgman clipping of each facet: keeps the part with normal · x ≤ offset, and closes it with a facet
    /// towards `neighbour`.
    let private clip (facets: Facet[]) (normal: Point, offset: float) (neighbour: int) : Facet[] =
        let height (point: Point) : float = normal.Dot point - offset
        if
            facets
            |> Array.forall (fun facet -> facet.Corners |> Array.forall (fun corner -> height corner <= 0.0))
        then
            facets
        else
            let rim = ResizeArray<Point>()
            let cut (facet: Facet) : Facet =
                let kept = ResizeArray<Point>()
                for k in 0 .. facet.Corners.Length - 1 do
                    let a, b = facet.Corners[k], facet.Corners[(k + 1) % facet.Corners.Length]
                    if height a <= 0.0 then
                        kept.Add a
                    if (height a <= 0.0) <> (height b <= 0.0) then
                        // From the inner end, so that both facets of an edge get the very same point.
                        let inner, outer = if height a <= 0.0 then a, b else b, a
                        let crossing = inner +. (outer -. inner) *. (height inner / (height inner - height outer))
                        kept.Add crossing
                        if not (rim.Contains crossing) then
                            rim.Add crossing
                { facet with Corners = kept.ToArray() }
            let rest = Array.map cut facets
            let middle = Seq.fold (+.) (Point()) rim *. (1.0 / float rim.Count)
            let u = rim[0] -. middle
            let v = normal.Cross u *. (1.0 / normal.Length)
            let corners =
                rim.ToArray() |> Array.sortBy (fun point -> atan2 (v.Dot(point -. middle)) (u.Dot(point -. middle)))
            Array.append rest [| { Neighbour = neighbour; Corners = corners } |]
            |> Array.filter (fun facet -> facet.Corners.Length >= 3)

    /// The cells of the first `count` spheres, within a box at the origin. No sphere may hold another's centre, so that
    /// each cell holds its own.
    let firstCells (workers: Workers) (box: Point) (spheres: Sphere[]) (count: int) : Polytope[] =
        let spacing = System.Math.Cbrt(box.X * box.Y * box.Z / float spheres.Length)
        let largest = spheres |> Array.map _.Radius |> Array.max
        let bins = Bins(box, spacing)
        spheres |> Array.iteri (fun index sphere -> bins.Add(index, sphere.Centre))

        let cell (index: int) : Polytope =
            let own = spheres[index]
            let distance (other: int) : float =
                (spheres[other].Centre -. own.Centre).Length
            let cutBy (facets: Facet[]) (other: int) : Facet[] =
                let normal = spheres[other].Centre -. own.Centre
                let power = normal.Dot normal + own.Radius ** 2.0 - spheres[other].Radius ** 2.0
                clip facets (normal, normal.Dot own.Centre + 0.5 * power) other
            let rec grow (facets: Facet[]) (searched: float) (reach: float) : Facet[] =
                let clipped =
                    bins.Near(own.Centre, reach).ToArray()
                    |> Array.filter (fun other -> distance other > searched && distance other <= reach)
                    |> Array.sortBy distance
                    |> Array.fold cutBy facets
                let extent = clipped |> Seq.collect _.Corners |> Seq.map (fun p -> (p -. own.Centre).Length) |> Seq.max
                // No sphere beyond this distance can have its plane within the cell.
                let safe = extent + sqrt (extent ** 2.0 + largest ** 2.0 - own.Radius ** 2.0)
                if reach >= safe then clipped else grow clipped reach (min safe (2.0 * reach))
            grow (walls box) 0.0 (1.5 * spacing) |> ofFacets own.Centre

        workers.Map(count, cell)

    let tessellate (workers: Workers) (box: Point) (spheres: Sphere[]) : Polytope[] =
        firstCells workers box spheres spheres.Length
