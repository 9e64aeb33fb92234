namespace Multibat.Core

/// Items sorted into cubic bins of a box at the origin, to find those near a point.
[<Sealed>]
type internal Bins(box: Point, side: float) =
    let count (length: float) : int = max 1 (int (ceil (length / side)))
    let shape = { X = count box.X; Y = count box.Y; Z = count box.Z }
    let bins = Array.init shape.Count (fun _ -> ResizeArray<int>())
    let bin (position: float) (length: int) : int =
        int (System.Math.Clamp(position / side, 0.0, float (length - 1)))

    member _.Add(item: int, at: Point) : unit =
        bins[shape.Index(bin at.X shape.X, bin at.Y shape.Y, bin at.Z shape.Z)].Add item

    /// Every item within `reach` of the point, and some beyond.
    member _.Near(at: Point, reach: float) : ResizeArray<int> =
        let found = ResizeArray<int>()
        for z in bin (at.Z - reach) shape.Z .. bin (at.Z + reach) shape.Z do
            for y in bin (at.Y - reach) shape.Y .. bin (at.Y + reach) shape.Y do
                for x in bin (at.X - reach) shape.X .. bin (at.X + reach) shape.X do
                    found.AddRange bins[shape.Index(x, y, z)]
        found
