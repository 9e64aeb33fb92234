namespace Multibat.Core

open System.Numerics

/// A voxel face on which a solid reacts.
[<Struct>]
type internal WettedFace =
    {
        Solid: int
        /// The voxel of electrolyte; −1 for the separator.
        Liquid: int
        /// The true area that it stands for, in voxel faces.
        Area: float32
        /// The unit normal, which points into the solid.
        Normal: Vector3
        Axis: byte
    }

/// Finds where active material and lithium meet the electrolyte.
module internal Surfaces =
    /// A face has at least this area, in voxel faces, however uncertain its normal.
    [<Literal>]
    let private LeastArea = 0.02f

    /// Each face gets the part of a flux along the normal that passes it, as in `Staircase.projection`. The areas are
    /// then scaled to the total that `Staircase.share` gives, which is the one that the measures report.
    let find (workers: Workers) (image: Electrode) (porousBinder: bool) : WettedFace[] =
        let shape, reacting = image.Shape, BitImage.ofPhases workers image [| Phase.Active; Phase.Plated |]
        let wet =
            BitImage.ofPhases workers image (if porousBinder then [| Phase.Pore; Phase.Binder |] else [| Phase.Pore |])
        // Particles continue into the collector, and end at the separator.
        let boundary, normals =
            FacesBetween(reacting, wet, image.Periodic), Normals(workers, reacting, image.Periodic, true)
        let plane, top = shape.X * shape.Y, shape.Z - 1
        let onTop = Grid.where plane (fun place -> reacting.Has(top * shape.Y + place / shape.X, place % shape.X))
        let firsts = workers.Map(shape.Z, boundary.Count) |> Array.scan (+) 0
        let faces = Pages.zerosBy<WettedFace> workers (firsts[shape.Z] + onTop.Length)
        let describe (solid: int) (liquid: int) (x: int, y: int, z: int) (axis: int) : WettedFace =
            let struct (alongX, alongY, alongZ) = normals.At(x, y, z, axis)
            let normal = Vector3(float32 alongX, float32 alongY, float32 alongZ)
            { Solid = solid
              Liquid = liquid
              Area =
                max
                    LeastArea
                    (float32 (
                        abs (
                            if axis = 0 then alongX
                            elif axis = 1 then alongY
                            else alongZ
                        )
                    ))
              Normal = normal
              Axis = byte axis }
        let ofSlice (z: int) : unit =
            let next = ref firsts[z]
            boundary.ForSlice z (fun x y axis ->
                let inline after (position: int) (length: int) : int =
                    if position + 1 < length then position + 1 else 0
                let lower = shape.Index(x, y, z)
                let upper =
                    if axis = 0 then shape.Index(after x shape.X, y, z)
                    elif axis = 1 then shape.Index(x, after y shape.Y, z)
                    else lower + plane
                let solid = if reacting.Has(z * shape.Y + y, x) then lower else upper
                faces[next.Value] <- describe solid (lower + upper - solid) (x, y, z) axis
                next.Value <- next.Value + 1)
        workers.Each(shape.Z, ofSlice)
        Loops.each workers onTop.Length (fun k ->
            let place = onTop[k]
            faces[firsts[shape.Z] + k] <- describe (top * plane + place) -1 (place % shape.X, place / shape.X, top) 2)
        let scale =
            Loops.sum workers faces.Length (fun k -> 1.0 / float (Vector3.Sum(Vector3.Abs faces[k].Normal)))
            / Loops.sum workers faces.Length (fun k -> float faces[k].Area)
        Loops.each workers faces.Length (fun k -> faces[k] <- { faces[k] with Area = faces[k].Area * float32 scale })
        faces

    /// By piece: how far the centres of its outermost voxels lie below its faces, along the normal.
    let depths (pieces: Pieces) (faces: WettedFace[]) : float[] =
        let areas, moments = Pages.zeros<float> pieces.All.Length, Pages.zeros<float> pieces.All.Length
        for face in faces do
            let piece = pieces.Labels[face.Solid]
            areas[piece] <- areas[piece] + float face.Area
            moments[piece] <- moments[piece] + float (face.Area * 0.5f * abs face.Normal[int face.Axis])
        Array.map2 (fun moment area -> moment / max 1e-9 area) moments areas
