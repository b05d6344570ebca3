<!-- Unpacks Elasticsearch into ./fetched. src/search.rs supplies the pinned version. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>panjika</groupId>
  <artifactId>elasticsearch</artifactId>
  <version>1</version>
  <packaging>pom</packaging>

  <build>
    <!-- Named in full: Maven answers a failed search for a prefix without the cause. -->
    <defaultGoal>org.apache.maven.plugins:maven-dependency-plugin:unpack</defaultGoal>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
        <configuration>
          <outputDirectory>fetched</outputDirectory>
          <artifactItems>
            <artifactItem>
              <groupId>org.elasticsearch.distribution.integ-test-zip</groupId>
              <artifactId>elasticsearch</artifactId>
              <version>${pinned}</version>
              <type>zip</type>
            </artifactItem>
          </artifactItems>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
