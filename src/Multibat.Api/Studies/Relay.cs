namespace Multibat.Api.Studies;

/// <summary>
/// Passes reports on at once and one at a time. The framework's Progress would queue them out of order.
/// </summary>
internal sealed class Relay<T>(Action<T> pass) : IProgress<T>
{
    private readonly Lock gate = new();

    public void Report(T value)
    {
        lock (gate)
        {
            pass(value);
        }
    }
}
