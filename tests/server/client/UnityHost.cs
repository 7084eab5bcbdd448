// The little of Unity that the sample uses, and a frame loop that prints what a game would see.

using System;
using System.Reflection;
using System.Threading;

namespace UnityEngine
{
    public class MonoBehaviour { }

    public static class Debug
    {
        public static void LogWarning(object message) => Console.Error.WriteLine(message);
    }
}

namespace UnityEngine.Events
{
    public class UnityEvent<T>
    {
        Action<T> listeners;
        public void AddListener(Action<T> listener) => listeners += listener;
        public void Invoke(T value) => listeners?.Invoke(value);
    }
}

static class Host
{
    static void Main(string[] arguments)
    {
        var input = new BciInput { server = arguments[0], session = arguments[1] };
        input.pressed.AddListener(name => Console.WriteLine($"pressed {name}"));
        Call(input, "OnEnable");
        for (var shown = ""; ; Thread.Sleep(16))
        {
            Call(input, "Update");
            var now = input.Connected ? $"level {input.Level * 100}".Trim() : "away";
            if (now != shown) Console.WriteLine(shown = now);
        }
    }

    static void Call(BciInput input, string method) =>
        typeof(BciInput).GetMethod(method, BindingFlags.NonPublic | BindingFlags.Instance).Invoke(input, null);
}
