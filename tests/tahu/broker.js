// A second broker, aedes: plain MQTT on the first port, and WebSocket on the second. With a folder
// of certificates the second has TLS instead, and takes only clients that name "x-amzn-mqtt-ca".
const [plainPort, otherPort, folder] = process.argv.slice(2);
const broker = require("aedes")();
const ws = require("ws");
const read = (name) => require("fs").readFileSync(`${folder}/${name}`);

require("net").createServer(broker.handle).listen(plainPort, "127.0.0.1");
if (folder) {
  const options = { key: read("server.key"), cert: read("server.crt"), ALPNProtocols: ["x-amzn-mqtt-ca"] };
  require("tls")
    .createServer(options, (client) => (client.alpnProtocol ? broker.handle(client) : client.destroy()))
    .listen(otherPort, "127.0.0.1");
} else {
  new ws.Server({ host: "127.0.0.1", port: otherPort, path: "/mqtt" }).on("connection", (client) => {
    client.ping();
    broker.handle(ws.createWebSocketStream(client));
  });
}
