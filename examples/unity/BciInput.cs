// A bci-server session as a game's input. Drop this file on a GameObject, and wire up its events.

using System;
using System.IO;
using System.Net.Http;
using System.Net.Http.Headers;
using System.Runtime.Serialization;
using System.Runtime.Serialization.Json;
using System.Threading.Tasks;
using UnityEngine;
using UnityEngine.Events;

public class BciInput : MonoBehaviour
{
    public string server = "http://127.0.0.1:8000";
    public string session = "headset";
    public string token = ""; // Only if the server has BCI_TOKEN set.

    // A model's command, such as "left", or the switch "long_blink" or "clench".
    public UnityEvent<string> pressed = new UnityEvent<string>();

    // Neurofeedback from 0 to 1, or null while there is none.
    public float? Level { get; private set; }
    public bool Connected { get; private set; }

    HttpClient http;
    Task poll = Task.CompletedTask;
    long lastId;
    DateTime lastAnswer;

    void OnEnable()
    {
        http = new HttpClient { Timeout = TimeSpan.FromSeconds(2) };
        if (token != "")
            http.DefaultRequestHeaders.Authorization = new AuthenticationHeaderValue("Bearer", token);
    }

    void OnDisable() => http.Dispose();

    // Unity resumes each `await` on its main thread, so listeners may touch the scene.
    void Update()
    {
        if (poll.IsCompleted) poll = Poll();
    }

    async Task Poll()
    {
        try
        {
            // After a pause or a lost connection, start from now: an old press must not act.
            if (!Connected || IsBehind) lastId = (await Get<SessionInfo>("")).last_id;
            else await Hear();
            Connected = true;
            lastAnswer = DateTime.UtcNow;
            await Task.Delay(30);
        }
        catch (Exception error)
        {
            if (Connected || lastAnswer == default(DateTime))
                Debug.LogWarning($"No session '{session}' at {server}: {error.Message}");
            Connected = false;
            Level = null;
            lastAnswer = DateTime.UtcNow;
            await Task.Delay(1000);
        }
    }

    bool IsBehind => DateTime.UtcNow - lastAnswer > TimeSpan.FromSeconds(2);

    async Task Hear()
    {
        var events = await Get<BciEvent[]>($"/events?after={lastId}");
        if (IsBehind) Level = null;
        foreach (var e in events)
        {
            lastId = e.id;
            if (IsBehind) continue;
            if (e.type == "command") pressed.Invoke(e.label);
            // People blink all the time, so a plain blink is no button.
            if (e.type == "switch" && e.name != "blink") pressed.Invoke(e.name);
            if (e.type == "level") Level = e.value;
            if (e.type == "status" && Array.IndexOf(NoSignal, e.state) >= 0) Level = null;
        }
    }

    static readonly string[] NoSignal = { "stalled", "finished", "failed", "closed" };

    async Task<T> Get<T>(string route)
    {
        var json = await http.GetByteArrayAsync($"{server}/api/v1/sessions/{session}{route}");
        return (T)new DataContractJsonSerializer(typeof(T)).ReadObject(new MemoryStream(json));
    }

    [DataContract]
    public class SessionInfo
    {
        [DataMember] public long last_id;
    }

    [DataContract]
    public class BciEvent
    {
        [DataMember] public long id;
        [DataMember] public string type, label, name, state;
        [DataMember] public float? value;
    }
}
