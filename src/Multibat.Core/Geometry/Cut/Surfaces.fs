namespace Multibat.Core

open System.Numerics

/// A voxel face on which a solid reacts.
[<Struct>]
type internal WettedFace =
    {
        Solid: int
        /// The voxel of electrolyte; −1 for the separator.
        Liquid: int
        /// The true area behind it, in faces.
        Area: float32
        /// Of unit length, into the solid.
        Normal: Vector3
        Axis: byte
    }

/// Finds where active material and lithium meet the electrolyte.
module internal Surfaces =
    /// A face has at least this area, however uncertain its normal.
    let private leastArea = 0.02f

    let inline private reacts (phase: Phase) : bool =
        phase = Phase.Active || phase = Phase.Plated

    /// Each face gets the part of a flux along the normal that passes it, as in `Staircase.projection`. The areas are
    /// then scaled to the total that `Staircase.share` gives, which is the one that the measures report.
    let find (team: Team) (image: Electrode) (porousBinder: bool) : WettedFace[] =
        let shape, phases = image.Shape, image.Voxels
        let plane, isWet = shape.X * shape.Y, [| true; false; false; porousBinder |]
        // Particles continue into the collector, and end at the separator.
        let around =
            let mask = Pages.zeros<bool>(phases.Length + plane)
            Loops.each team phases.Length (fun voxel -> mask[voxel] <- reacts phases[voxel])
            Staircase.Surroundings(team, { shape with Z = shape.Z + 1 }, image.Periodic, mask)
        let ofSlice (z: int) : WettedFace[] =
            let found = ResizeArray<WettedFace>()
            let add (solid: int) (liquid: int) (lower: int) (axis: int) : unit =
                let struct (x, y, z) = Staircase.normal around.Shape around.Mask (around.Place lower) axis
                let normal = Vector3(float32 x, float32 y, float32 z)
                found.Add
                    { Solid = solid
                      Liquid = liquid
                      Area = max leastArea (abs normal[axis])
                      Normal = normal
                      Axis = byte axis }
            let inline visit (a: int) (b: int) (axis: int) : unit =
                if phases[a] <> phases[b] then
                    if reacts phases[a] && isWet[int phases[b]] then
                        add a b a axis
                    elif reacts phases[b] && isWet[int phases[a]] then
                        add b a a axis
            Grid.forFacesOfSlice shape z visit
            if image.Periodic then
                Periodic.forSeamsOfSlice shape z visit
            if z = shape.Z - 1 then
                for voxel in phases.Length - plane .. phases.Length - 1 do
                    if reacts phases[voxel] then
                        add voxel -1 voxel 2
            found.ToArray()
        let faces = team.Map(shape.Z, ofSlice) |> Array.concat
        let scale =
            Loops.sum team faces.Length (fun k -> 1.0 / float (Vector3.Sum(Vector3.Abs faces[k].Normal)))
            / Loops.sum team faces.Length (fun k -> float faces[k].Area)
        Loops.each team faces.Length (fun k -> faces[k] <- { faces[k] with Area = faces[k].Area * float32 scale })
        faces

    /// By piece: how far the centres of its outermost voxels lie below its faces, along the normal.
    let depths (pieces: Pieces) (faces: WettedFace[]) : float[] =
        let areas, moments = Pages.zeros<float> pieces.All.Length, Pages.zeros<float> pieces.All.Length
        for face in faces do
            let piece = pieces.Labels[face.Solid]
            areas[piece] <- areas[piece] + float face.Area
            moments[piece] <- moments[piece] + float (face.Area * 0.5f * abs face.Normal[int face.Axis])
        Array.map2 (fun moment area -> moment / max 1e-9 area) moments areas
