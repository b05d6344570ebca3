<!-- Copies Kafka's jars into ./fetched. src/kafka.rs supplies the pinned version. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>panjika</groupId>
  <artifactId>kafka</artifactId>
  <version>1</version>
  <packaging>pom</packaging>

  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>${pinned}</version>
    </dependency>
    <!-- The topic, producer and consumer commands, which need only the broker's libraries.
         This artifact's own dependencies include Kafka Connect and a web server. -->
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka-tools</artifactId>
      <version>${pinned}</version>
      <exclusions>
        <exclusion>
          <groupId>*</groupId>
          <artifactId>*</artifactId>
        </exclusion>
      </exclusions>
    </dependency>
    <!-- Kafka's own pom names no logging back end. -->
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>

  <build>
    <!-- Named in full: Maven answers a failed search for a prefix without the cause. -->
    <defaultGoal>org.apache.maven.plugins:maven-dependency-plugin:copy-dependencies</defaultGoal>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
        <configuration>
          <outputDirectory>fetched</outputDirectory>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
