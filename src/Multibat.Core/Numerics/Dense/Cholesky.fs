namespace Multibat.Core

/// The Cholesky factor of a symmetric positive definite matrix whose rows and columns come and go one at a time.
[<Sealed>]
type internal Cholesky() =
    /// A new row depends on the others within rounding if its pivot is at most this fraction of its diagonal entry.
    static let leastRelativePivot = 1e-14

    let rows = ResizeArray<float[]>()

    /// L⁻¹ b, with room for one more entry.
    member _.Forward(b: int -> float) : float[] =
        let y = Dense.vector (rows.Count + 1)
        for i in 0 .. rows.Count - 1 do
            y[i] <- (b i - Dense.dot rows[i] y) / rows[i][i]
        y

    /// L⁻ᵀ y.
    member _.Backward(y: float[]) : float[] =
        let rest, x = Array.copy y, Array.zeroCreate<float> rows.Count
        for i in rows.Count - 1 .. -1 .. 0 do
            x[i] <- rest[i] / rows[i][i]
            Dense.addScaled -x[i] rows[i] rest
        x

    /// Adds a last row and column. False, and nothing changes, if they depend on the others within rounding.
    member this.Append(entry: int -> float, diagonal: float) : bool =
        let row = this.Forward entry
        let pivot = diagonal - Dense.dot row row
        let independent = pivot > leastRelativePivot * diagonal
        if independent then
            row[rows.Count] <- sqrt pivot
            rows.Add row
        independent

    /// Takes a row and its column away. Givens rotations make the rows below it triangular again.
    member _.Remove(index: int) : unit =
        rows.RemoveAt index
        for k in index .. rows.Count - 1 do
            let radius = System.Double.Hypot(rows[k][k], rows[k][k + 1])
            let cosine, sine = rows[k][k] / radius, rows[k][k + 1] / radius
            for i in k .. rows.Count - 1 do
                let row = rows[i]
                let a, b = row[k], row[k + 1]
                row[k] <- cosine * a + sine * b
                row[k + 1] <- if i = k then 0.0 else cosine * b - sine * a
